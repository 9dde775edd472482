/* What the twins share. Each file names the Python module that specifies it. */
#ifndef PACECAST_CORE_H
#define PACECAST_CORE_H

#include "containers.h"
#include "gf.h"

#include <structmember.h>

/* A term is one number, so that terms sort by their packets. */
#define TERM(packet, coefficient) ((int64_t)(packet) << 8 | (coefficient))
#define PACKET(term) ((term) >> 8)
#define COEFFICIENT(term) ((int)((term) & 255))
/* Far past any slot or packet, and small enough that no sum or term overflows. */
#define LARGEST ((int64_t)1 << 52)

#define METHOD(name, function) {name, (PyCFunction)(void (*)(void))function, METH_FASTCALL, NULL}
#define ARGUMENTS PyObject *const *args, Py_ssize_t nargs

/* From protocol/limits.py and docs/protocol.md. */
enum { HEADER = 10, SEALED = 0x80 };
enum { MAX_TERMS = 64, MAX_LOOKBACK = 8192, DATA_FIELDS = 11, TERM_SIZE = 7 };

typedef struct {
    const uint8_t *bytes;
    Py_ssize_t size;
} Payload;

static inline uint8_t *
bytes_of(PyObject *bytes)
{
    return (uint8_t *)PyBytes_AS_STRING(bytes);
}

/* Big-endian numbers. */
static inline uint8_t *
put(uint8_t *at, int64_t number, int size)
{
    for (int i = size; i--; number >>= 8)
        at[i] = (uint8_t)number;
    return at + size;
}

static inline int64_t
get(const uint8_t *at, int size)
{
    int64_t number = 0;
    while (size--)
        number = number << 8 | *at++;
    return number;
}

static inline uint8_t *
put_header(uint8_t *at, int kind, Py_ssize_t length, int64_t transfer)
{
    return put(put(put(at, 0x0CA50100 | kind, 4), length, 2), transfer, 4);
}

static inline int
has_header(PyObject *datagram, int kind, Py_ssize_t least, int64_t transfer)
{
    uint8_t header[HEADER];
    if (!PyBytes_Check(datagram) || PyBytes_GET_SIZE(datagram) < least
        || PyBytes_GET_SIZE(datagram) > UINT16_MAX)
        return 0;
    put_header(header, kind, PyBytes_GET_SIZE(datagram), transfer);
    return !memcmp(header, bytes_of(datagram), HEADER);
}

static inline int64_t
plain_packet(const Array *terms)
{
    return terms->length == 1 && COEFFICIENT(terms->items[0]) == 1 ? PACKET(terms->items[0]) : 0;
}

/* module.c: reading arguments, and building results. */
int count_arguments(Py_ssize_t nargs, Py_ssize_t least, Py_ssize_t most);
int read_number(PyObject *object, int64_t *number);
/* One number, or two if `second` is given. */
int read_numbers(ARGUMENTS, int64_t *first, int64_t *second);
int number_member(PyObject *object, const char *name, int64_t *number);
/* Returns the terms, borrowed. */
PyObject *read_train(PyObject *train, int64_t *slot, int64_t *count);
const Field *read_field(PyObject *field);
int read_terms(PyObject *terms, int order, Array *into);
/* A new tuple of a sequence's items, which are all bytes. */
PyObject *read_all_bytes(PyObject *sequence);
PyObject *build_terms(const Array *terms);
/* An integer, from bytes that start with its lowest bits. */
PyObject *build_bitmap(const uint8_t *bytes, Py_ssize_t size);
/* Appends a new reference, or passes on the error that it stands for. */
int append_new(PyObject *list, PyObject *item);
/* Drops the result of a call, and passes on its error. */
int discard(PyObject *result);
/* The CRC-32 of protocol/checksum.py. */
int64_t checksum_of(PyObject *data);
int64_t checksum(const uint8_t *data, Py_ssize_t size);

/* steps.c */
typedef struct {
    PyObject *bytes;
    Py_ssize_t size, packet_size, run_at;
    int64_t run_next; /* the packet that would lengthen the step at run_at */
} StepLog;

int steps_plain(StepLog *log, int64_t packet, Payload payload);
int steps_add(StepLog *log, int64_t pivot, Payload payload, int scale, const Array *terms,
              int decoded);
PyObject *steps_take(StepLog *log);

/* buffer.c */
enum { UNSEEN, DECODED, CODED };

typedef struct {
    PyObject_HEAD
    PyObject *field_object;
    const Field *field;
    long long delivered, seen, max_row, max_stored;
    int bounded;
    int64_t base, length, room; /* states[i] is the state of packet base + i */
    uint8_t *states;
    Table lists; /* an Array for each packet: its row if CODED, and who mentions it if UNSEEN */
    int64_t rows, stored, newest_coded, longest_ever;
    Array rest, scratch;
} Buffer;

extern PyTypeObject BufferType;
extern PyObject *BufferFull;

static inline int
buffer_state(const Buffer *self, int64_t packet)
{
    if (packet <= self->delivered)
        return DECODED;
    return packet - self->base < self->length ? self->states[packet - self->base] : UNSEEN;
}

static inline Array *
buffer_list(const Buffer *self, int64_t packet)
{
    return (Array *)(intptr_t)table_get(&self->lists, packet);
}

static inline int
buffer_untouched(const Buffer *self, int64_t packet)
{
    return buffer_state(self, packet) == UNSEEN
           && (packet > self->newest_coded || !buffer_list(self, packet));
}

Buffer *buffer_new(PyObject *field, int bounded);
int64_t buffer_next_unseen(const Buffer *self, int64_t packet);
/* Leaves the result in self->rest, newest first. */
int buffer_reduce(Buffer *self, const Array *terms);
PyObject *buffer_remainder(Buffer *self, PyObject *terms, const Table *ignored);
enum { USELESS, INNOVATIVE, NO_ROOM };
/* Without `steps`, the payload is of no account. */
int buffer_add(Buffer *self, const Array *terms, StepLog *steps, Payload payload, int bounded);
int buffer_learn(Buffer *self, int64_t first, int64_t last);

/* flight.c */
typedef struct {
    PyObject_HEAD
    PyObject *field_object, *random, *mode_random;
    const Field *field;
    long long term_limit, slot, settled, available, newest;
    char ending;
    Table busy;
    int64_t streak;
} Flight;

extern PyTypeObject FlightType;

Flight *as_flight(PyObject *object);
int flight_hold(Flight *self, int64_t slot, const Array *terms, int64_t count);
int flight_release(Flight *self, int64_t slot, const Array *terms, int64_t count,
                   PyObject *mirrors);
int64_t flight_next_idle(const Flight *self, int64_t packet);

/* mirror.c */
typedef struct {
    PyObject_HEAD
    Flight *flight;
    Buffer *buffer;
    long long number, heard, last_heard;
    double rate;
    int64_t cursor;
    Array freed; /* newest first */
    PyObject *weak_references;
} Mirror;

extern PyTypeObject MirrorType;

/* A new tuple of the sequence's items, which are all mirrors in this flight's field. */
PyObject *read_mirrors(PyObject *sequence, const Flight *flight);
int64_t mirror_target(Mirror *self);
enum { NO_VETO = 256 };
int mirror_veto(Mirror *self, const Array *terms, int64_t packet);
int mirror_hear(Mirror *self, int64_t slot, const Array *terms);
int mirror_free(Mirror *self, int64_t first, int64_t last);

/* The other twins. */
extern PyTypeObject DecoderType;
extern PyMethodDef coding_functions[], erasure_functions[], lockstep_functions[],
    sealing_functions[], step_functions[], train_functions[], udp_functions[];

#endif
