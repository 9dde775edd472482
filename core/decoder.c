/* The twin of Decoder in receiver/decoder.py, with the parser of `unpack_data` in
 * protocol/wire.py. It needs no trains: it takes one slot after another. */
#include "core.h"

typedef struct {
    PyObject_HEAD
    PyObject *offer;
    Buffer *buffer;
    StepLog steps;
    long long newest_packet, newest_slot, heard;
    int64_t last, ring, released, floor; /* `last` is -1 while there is no end */
    int lockstep;
    uint8_t acks[MAX_LOOKBACK]; /* at a slot's number, modulo the size */
} Decoder;

static void
reach(Decoder *self, int64_t slot, int64_t lookback)
{
    if (slot < self->newest_slot)
        return;
    for (int64_t gap = Py_MAX(self->newest_slot, slot - MAX_LOOKBACK) + 1; gap <= slot; gap++)
        self->acks[gap % MAX_LOOKBACK] = 0;
    self->newest_slot = slot;
    self->floor = Py_MAX(0, slot - lookback);
}

static void
hear(Decoder *self, int64_t slot, int64_t lookback)
{
    if (slot > self->newest_slot)
        reach(self, slot, lookback);
    if (self->newest_slot - slot < MAX_LOOKBACK) {
        self->heard += !self->acks[slot % MAX_LOOKBACK];
        self->acks[slot % MAX_LOOKBACK] = 1;
    }
}

/* The functions below return why they refuse a slot, or NULL, or FAILED if an exception is set. */
static const char FAILED[] = "";

static const char *
parse(const uint8_t *body, Py_ssize_t size, Array *terms, Payload *payload)
{
    if (size < DATA_FIELDS)
        return "cut short";
    terms->length = body[DATA_FIELDS - 1];
    Py_ssize_t start = DATA_FIELDS + terms->length * TERM_SIZE;
    if (start > size || terms->length > MAX_TERMS || !get(body, 6))
        return "bad slot or number of terms";
    int64_t previous = LARGEST;
    for (Py_ssize_t i = 0; i < terms->length; i++) {
        int64_t term = terms->items[i] = get(body + DATA_FIELDS + i * TERM_SIZE, TERM_SIZE);
        if (!COEFFICIENT(term) || !PACKET(term) || PACKET(term) >= previous)
            return "terms must be non-zero and newest first";
        previous = PACKET(term);
    }
    *payload = (Payload){body + start, size - start};
    return NULL;
}

static const char *
add(Decoder *self, const Array *terms, Payload payload)
{
    Buffer *buffer = self->buffer;
    int64_t newest = PACKET(terms->items[0]), oldest = PACKET(terms->items[terms->length - 1]);
    if (self->last >= 0 && newest > self->last)
        return "packet past the end";
    if (self->ring
        && (newest > self->released + self->ring
            || oldest <= Py_MAX(newest, self->newest_packet) - self->ring))
        return "packet outside the spool";
    for (Py_ssize_t i = 0; i < terms->length; i++)
        if (COEFFICIENT(terms->items[i]) >= buffer->field->order)
            return "coefficient outside the field";
    int result;
    if (plain_packet(terms) && buffer_untouched(buffer, newest))
        result = buffer_learn(buffer, newest, newest) < 0
                     ? -1
                     : steps_plain(&self->steps, newest, payload);
    else
        result = buffer_add(buffer, terms, &self->steps, payload, buffer->bounded);
    if (result < 0 || result == NO_ROOM)
        return result < 0 ? FAILED : "no room for more coded rows";
    self->newest_packet = Py_MAX(self->newest_packet, newest);
    return NULL;
}

static const char *
take_slot(Decoder *self, const uint8_t *body, Py_ssize_t size)
{
    int64_t room[MAX_TERMS];
    Array terms = {room, 0, MAX_TERMS};
    Payload payload;
    const char *refusal = parse(body, size, &terms, &payload);
    if (refusal || payload.size > self->steps.packet_size)
        return refusal ? refusal : "payload too long";
    int64_t slot = get(body, 6);
    if (self->buffer->delivered == self->last || (self->lockstep && slot != self->newest_slot + 1))
        return NULL;
    if (!terms.length || !(refusal = add(self, &terms, payload)))
        hear(self, slot, get(body + 6, 2));
    return refusal;
}

static PyObject *
Decoder_take(Decoder *self, ARGUMENTS)
{
    int64_t head, tail;
    PyObject *items;
    if (count_arguments(nargs, 3, 3) < 0 || read_numbers(args + 1, 2, &head, &tail) < 0
        || !(items = read_all_bytes(args[0])))
        return NULL;
    PyObject *refusals = PyList_New(0);
    for (Py_ssize_t i = 0; refusals && i < PyTuple_GET_SIZE(items); i++) {
        PyObject *item = PyTuple_GET_ITEM(items, i);
        int64_t size = PyBytes_GET_SIZE(item) - head - tail;
        const char *refusal =
            take_slot(self, bytes_of(item) + (size > 0 ? head : 0), Py_MAX(0, size));
        if (refusal == FAILED
            || (refusal && append_new(refusals, PyUnicode_FromString(refusal)) < 0))
            Py_CLEAR(refusals);
    }
    Py_DECREF(items);
    return refusals;
}

static PyObject *
Decoder_take_steps(Decoder *self, PyObject *unused)
{
    return steps_take(&self->steps);
}

static PyObject *
Decoder_release(Decoder *self, PyObject *count)
{
    return read_number(count, &self->released) < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *
Decoder_end(Decoder *self, PyObject *offer)
{
    int64_t final;
    PyObject *packets;
    if (number_member(offer, "final", &final) < 0
        || !(packets = PyObject_GetAttrString(offer, "packets")))
        return NULL;
    uint64_t count = PyLong_AsUnsignedLongLong(packets); /* any 64 bits, from the wire */
    Py_DECREF(packets);
    if (PyErr_Occurred())
        return NULL;
    self->last = final ? (int64_t)Py_MIN(count, (uint64_t)LARGEST) : -1;
    Py_XSETREF(self->offer, Py_NewRef(offer));
    Py_RETURN_NONE;
}

static PyObject *
Decoder_reach(Decoder *self, ARGUMENTS)
{
    int64_t slot, lookback;
    if (read_numbers(args, nargs, &slot, &lookback) < 0)
        return NULL;
    reach(self, slot, lookback);
    Py_RETURN_NONE;
}

static PyObject *
Decoder_miss(Decoder *self, PyObject *unused)
{
    reach(self, self->newest_slot + 1, self->newest_slot + 1 - self->floor);
    Py_RETURN_NONE;
}

static PyObject *
Decoder_restart(Decoder *self, PyObject *unused)
{
    self->newest_slot = self->floor = 0;
    memset(self->acks, 0, sizeof self->acks);
    Py_RETURN_NONE;
}

static PyObject *
Decoder_acks(Decoder *self, PyObject *argument)
{
    int64_t limit;
    if (read_number(argument, &limit) < 0)
        return NULL;
    int64_t span = Py_MIN(self->newest_slot - self->floor, Py_MIN(limit, MAX_LOOKBACK));
    uint8_t bitmap[MAX_LOOKBACK / 8] = {0};
    for (int64_t age = 0; age < span; age++)
        bitmap[age / 8] |=
            (uint8_t)(self->acks[(self->newest_slot - age) % MAX_LOOKBACK] << age % 8);
    return Py_BuildValue("LN", (long long)span, build_bitmap(bitmap, (Py_ssize_t)(span + 7) / 8));
}

static PyObject *
Decoder_complete(Decoder *self, void *unused)
{
    return PyBool_FromLong(self->buffer->delivered == self->last);
}

static PyObject *
Decoder_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"offer", "lockstep", NULL};
    PyObject *offer, *fields = NULL, *field = NULL;
    int lockstep = 0;
    int64_t order, packet_size = 0;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O|p", names, &offer, &lockstep))
        return NULL;
    Decoder *self = (Decoder *)type->tp_alloc(type, 0);
    int failed = !self || number_member(offer, "field", &order) < 0
                 || number_member(offer, "packet_size", &packet_size) < 0
                 || number_member(offer, "ring", &self->ring) < 0
                 || discard(Decoder_end(self, offer)) < 0
                 || !(fields = PyImport_ImportModule("pacecast.protocol.field"))
                 || !(field = PyObject_CallMethod(fields, "field_of", "L", (long long)order))
                 || !(self->buffer = buffer_new(field, !lockstep));
    Py_XDECREF(fields);
    Py_XDECREF(field);
    if (failed) {
        Py_XDECREF(self);
        return NULL;
    }
    self->lockstep = lockstep;
    self->steps.packet_size = (Py_ssize_t)Py_MIN(packet_size, UINT16_MAX);
    return (PyObject *)self;
}

static void
Decoder_dealloc(Decoder *self)
{
    Py_XDECREF(self->offer);
    Py_XDECREF(self->buffer);
    Py_XDECREF(self->steps.bytes);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject DecoderType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "pacecast.receiver.decoder.Decoder",
    .tp_basicsize = sizeof(Decoder),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = Decoder_new,
    .tp_dealloc = (destructor)Decoder_dealloc,
    .tp_methods = (PyMethodDef[]){
        METHOD("take", Decoder_take),
        METHOD("reach", Decoder_reach),
        {"take_steps", (PyCFunction)Decoder_take_steps, METH_NOARGS, NULL},
        {"miss", (PyCFunction)Decoder_miss, METH_NOARGS, NULL},
        {"restart", (PyCFunction)Decoder_restart, METH_NOARGS, NULL},
        {"release", (PyCFunction)Decoder_release, METH_O, NULL},
        {"end", (PyCFunction)Decoder_end, METH_O, NULL},
        {"acks", (PyCFunction)Decoder_acks, METH_O, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        {"offer", T_OBJECT_EX, offsetof(Decoder, offer), READONLY, NULL},
        {"buffer", T_OBJECT_EX, offsetof(Decoder, buffer), READONLY, NULL},
        {"newest_packet", T_LONGLONG, offsetof(Decoder, newest_packet), READONLY, NULL},
        {"newest_slot", T_LONGLONG, offsetof(Decoder, newest_slot), READONLY, NULL},
        {"heard", T_LONGLONG, offsetof(Decoder, heard), READONLY, NULL},
        {"pending", T_PYSSIZET, offsetof(Decoder, steps.size), READONLY, NULL},
        {0},
    },
    .tp_getset = (PyGetSetDef[]){{"complete", (getter)Decoder_complete, NULL, NULL, NULL}, {0}},
};
