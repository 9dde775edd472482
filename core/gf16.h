/* Arithmetic in GF(2^16), for erasure.c. protocol/gf16.py is the specification. */
#ifndef PACECAST_GF16_H
#define PACECAST_GF16_H

#include <stdint.h>

enum { PERIOD = 0xFFFF, STRIP = 128 };

/* So many elements of one symbol. */
typedef struct {
    uint8_t high[STRIP], low[STRIP];
} Row;

/* Builds the tables. */
void gf16_init(void);

int gf16_power(int log);

/* `_twiddle` in protocol/erasure.py, and `_slope` over `_vanishing`. */
int gf16_twiddle(int level, int start);
int gf16_reach(int level, int distance);

/* sums += factor * parts. A butterfly also adds the sums to the parts, first or after. */
typedef enum { ADD_ONLY, ADD_BACK_FIRST, ADD_BACK_AFTER } Mix;
void gf16_mix(Row *sums, Row *parts, int count, int factor, Mix mix);

/* Replaces each values[x] by the sum of values[y] * log(x ^ y), modulo PERIOD. */
void gf16_convolve_logs(uint16_t *values, uint16_t *scratch, int count);

#endif
