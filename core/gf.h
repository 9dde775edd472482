/* Arithmetic in GF(2), GF(4), GF(16) and GF(256). It needs no Python, so that it can be tested
 * alone on other processors. protocol/field.py is the specification. */
#ifndef PACECAST_GF_H
#define PACECAST_GF_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    int order;
    uint8_t inverse[256];
    uint8_t (*times)[256]; /* times[a][b]: each symbol of the byte b, multiplied by a */
    uint8_t (*high)[16];   /* high[a][n] is times[a][n << 4] */
} Field;

/* Builds the tables, and chooses the widest vector instructions that the processor has. */
void gf_init(void);

/* NULL if there is no field of that order. */
const Field *gf_field(long order);

/* sum[i] += coefficient * part[i], for a coefficient below the field's order. */
void gf_add_scaled(const Field *field, uint8_t *sum, const uint8_t *part, int coefficient,
                   size_t size);

/* sum[i] += low[part[i] & 15] + high[part[i] >> 4]: any map of bytes that is linear. */
void gf_add_mapped(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low,
                   const uint8_t *high);

/* Whether those are the instructions in use. */
int gf_has_avx2(void);

/* Switches to the named instructions, if given. Returns those in use, or NULL if it cannot. */
const char *gf_vectors(const char *name);

#endif
