/* The twins of the functions in protocol/trains.py and protocol/content.py.
 * docs/protocol.md has the layouts. */
#include "core.h"

enum { CHECKSUM = 4, LENGTH_SIZE = 2 };
static const uint32_t RESIDUE = 0x2144DF1C;

typedef struct {
    PyObject *read_at, *bodies;
    const Field *field;
    int64_t packet_size, size, floor, mode;
    int ring;
    Array terms;
} Packer;

/* New bytes with the places of at least one and at most `count` packets. */
static PyObject *
read_places(const Packer *packer, int64_t first, int64_t count)
{
    int64_t places = (packer->size + packer->packet_size - 1) / packer->packet_size;
    int64_t index = packer->ring && places ? (first - 1) % places : first - 1;
    if (index < 0 || index >= places)
        return PyErr_SetNone(PyExc_EOFError), NULL;
    int64_t offset = index * packer->packet_size;
    int64_t wanted =
        Py_MIN(Py_MIN(count, places - index) * packer->packet_size, packer->size - offset);
    PyObject *data =
        PyObject_CallFunction(packer->read_at, "LL", (long long)wanted, (long long)offset);
    if (data && PyBytes_Size(data) != wanted) {
        if (!PyErr_Occurred())
            PyErr_SetNone(PyExc_EOFError);
        Py_CLEAR(data);
    }
    return data;
}

static Payload
packet_at(const Packer *packer, PyObject *places, Py_ssize_t at)
{
    Payload packet = {bytes_of(places) + at,
                      Py_MIN(packer->packet_size, PyBytes_GET_SIZE(places) - at)};
    if (packer->ring && packet.size >= LENGTH_SIZE)
        packet.size = Py_MIN(packet.size, LENGTH_SIZE + get(packet.bytes, LENGTH_SIZE));
    return packet;
}

static int
add_body(const Packer *packer, int64_t slot, Payload payload)
{
    const Array *terms = &packer->terms;
    PyObject *body =
        PyBytes_FromStringAndSize(NULL, DATA_FIELDS + terms->length * TERM_SIZE + payload.size);
    if (!body)
        return -1;
    uint8_t *at = put(bytes_of(body), slot, 6);
    at = put(at, Py_MIN(slot - packer->floor, MAX_LOOKBACK), 2);
    at = put(put(at, packer->mode, 2), terms->length, 1);
    for (Py_ssize_t i = 0; i < terms->length; i++)
        at = put(at, terms->items[i], TERM_SIZE);
    memcpy(at, payload.bytes, (size_t)payload.size);
    return append_new(packer->bodies, body);
}

static int
pack_plain(Packer *packer, int64_t slot, int64_t count)
{
    int64_t *term = packer->terms.items;
    while (count) {
        PyObject *places = read_places(packer, PACKET(*term), count);
        int failed = !places;
        for (Py_ssize_t at = 0; !failed && at < PyBytes_GET_SIZE(places);
             at += packer->packet_size) {
            failed = add_body(packer, slot++, packet_at(packer, places, at)) < 0;
            *term += TERM(1, 0);
            count--;
        }
        Py_XDECREF(places);
        if (failed)
            return -1;
    }
    return 0;
}

static int
pack_coded(const Packer *packer, int64_t slot)
{
    uint8_t *sum = PyMem_Calloc(1, (size_t)packer->packet_size);
    Py_ssize_t size = 0;
    int failed = !sum && !PyErr_NoMemory();
    for (Py_ssize_t i = 0; !failed && i < packer->terms.length; i++) {
        int64_t term = packer->terms.items[i];
        PyObject *place = read_places(packer, PACKET(term), 1);
        if ((failed = !place))
            break;
        Payload part = packet_at(packer, place, 0);
        gf_add_scaled(packer->field, sum, part.bytes, COEFFICIENT(term), (size_t)part.size);
        size = Py_MAX(size, part.size);
        Py_DECREF(place);
    }
    failed = failed || add_body(packer, slot, (Payload){sum, size}) < 0;
    PyMem_Free(sum);
    return -failed;
}

static PyObject *
pack_trains(PyObject *module, PyObject *args)
{
    Packer packer = {0};
    PyObject *given, *floor, *mode, *field, *size, *trains;
    unsigned short packet_size;
    if (!PyArg_ParseTuple(args, "OOOO(OHOp)", &given, &floor, &mode, &field, &packer.read_at,
                          &packet_size, &size, &packer.ring)
        || read_number(floor, &packer.floor) < 0 || read_number(mode, &packer.mode) < 0
        || !(packer.field = read_field(field)))
        return NULL;
    packer.packet_size = Py_MAX(1, packet_size);
    packer.size = Py_MIN(PyLong_AsLongLong(size), INT64_MAX / 2);
    if (PyErr_Occurred() || !(trains = PySequence_Tuple(given)))
        return NULL;
    packer.bodies = PyList_New(0);
    for (Py_ssize_t i = 0; packer.bodies && i < PyTuple_GET_SIZE(trains); i++) {
        int64_t slot, count;
        PyObject *terms = read_train(PyTuple_GET_ITEM(trains, i), &slot, &count);
        if (!terms || read_terms(terms, packer.field->order, &packer.terms) < 0
            || (plain_packet(&packer.terms) ? pack_plain(&packer, slot, count)
                                            : pack_coded(&packer, slot))
                   < 0)
            Py_CLEAR(packer.bodies);
    }
    array_clear(&packer.terms);
    Py_DECREF(trains);
    return packer.bodies;
}

static PyObject *
frame_body(int kind, int64_t transfer, PyObject *body)
{
    Py_ssize_t size = PyBytes_GET_SIZE(body), covered = HEADER + size;
    if (covered + CHECKSUM > UINT16_MAX)
        return PyErr_SetString(PyExc_ValueError, "the body is too long for a datagram"), NULL;
    PyObject *datagram = PyBytes_FromStringAndSize(NULL, covered + CHECKSUM);
    if (!datagram)
        return NULL;
    uint8_t *at = put_header(bytes_of(datagram), kind, covered + CHECKSUM, transfer);
    memcpy(at, bytes_of(body), (size_t)size);
    int64_t sum = checksum(bytes_of(datagram), covered);
    for (int i = 0; i < CHECKSUM; i++)
        at[size + i] = (uint8_t)((uint64_t)sum >> 8 * i);
    if (sum < 0)
        Py_CLEAR(datagram);
    return datagram;
}

static PyObject *
frame_data(PyObject *module, ARGUMENTS)
{
    int64_t kind, transfer;
    PyObject *bodies;
    if (count_arguments(nargs, 3, 3) < 0 || read_numbers(args, 2, &kind, &transfer) < 0
        || !(bodies = read_all_bytes(args[2])))
        return NULL;
    PyObject *datagrams = PyList_New(0);
    for (Py_ssize_t i = 0; datagrams && i < PyTuple_GET_SIZE(bodies); i++)
        if (append_new(datagrams, frame_body((uint8_t)kind, transfer, PyTuple_GET_ITEM(bodies, i)))
            < 0)
            Py_CLEAR(datagrams);
    Py_DECREF(bodies);
    return datagrams;
}

static PyObject *
sound_data(PyObject *module, ARGUMENTS)
{
    int64_t kind, transfer, start;
    if (count_arguments(nargs, 4, 4) < 0 || read_numbers(args, 2, &kind, &transfer) < 0
        || read_number(args[3], &start) < 0)
        return NULL;
    int64_t stop = start;
    for (int sound = 1; sound && stop < PyList_Size(args[2]); stop += sound) {
        PyObject *datagram = Py_NewRef(PyList_GET_ITEM(args[2], stop));
        sound = has_header(datagram, (uint8_t)kind, HEADER + CHECKSUM, transfer)
                && checksum_of(datagram) == RESIDUE;
        Py_DECREF(datagram);
    }
    return PyErr_Occurred() ? NULL : PyList_GetSlice(args[2], (Py_ssize_t)start, (Py_ssize_t)stop);
}

static int
read_stream(ARGUMENTS, Payload *data, Py_ssize_t *size)
{
    int64_t given;
    if (count_arguments(nargs, 2, 2) < 0 || read_number(args[1], &given) < 0
        || PyBytes_AsStringAndSize(args[0], (char **)&data->bytes, &data->size) < 0)
        return -1;
    if (given <= LENGTH_SIZE || given > UINT16_MAX)
        return PyErr_SetString(PyExc_ValueError, "the packet size is out of range"), -1;
    *size = (Py_ssize_t)given;
    return 0;
}

static PyObject *
cut_stream(PyObject *module, ARGUMENTS)
{
    Payload data;
    Py_ssize_t size;
    if (read_stream(args, nargs, &data, &size) < 0)
        return NULL;
    Py_ssize_t room = size - LENGTH_SIZE, count = (data.size + room - 1) / room;
    PyObject *packets = PyBytes_FromStringAndSize(NULL, count * size);
    for (Py_ssize_t i = 0; packets && i < count; i++) {
        Py_ssize_t length = Py_MIN(room, data.size - i * room);
        uint8_t *at = put(bytes_of(packets) + i * size, length, LENGTH_SIZE);
        memcpy(at, data.bytes + i * room, (size_t)length);
        memset(at + length, 0, (size_t)(room - length));
    }
    return packets;
}

static PyObject *
join_stream(PyObject *module, ARGUMENTS)
{
    Payload packets;
    Py_ssize_t size, total = 0;
    if (read_stream(args, nargs, &packets, &size) < 0)
        return NULL;
    for (Py_ssize_t at = 0; at + size <= packets.size; at += size)
        total += Py_MIN(size - LENGTH_SIZE, get(packets.bytes + at, LENGTH_SIZE));
    PyObject *data = PyBytes_FromStringAndSize(NULL, total);
    for (Py_ssize_t at = 0, done = 0, length; data && done < total; at += size, done += length) {
        length = Py_MIN(size - LENGTH_SIZE, get(packets.bytes + at, LENGTH_SIZE));
        memcpy(bytes_of(data) + done, packets.bytes + at + LENGTH_SIZE, (size_t)length);
    }
    return data;
}

PyMethodDef train_functions[] = {
    METHOD("cut_stream", cut_stream),
    METHOD("join_stream", join_stream),
    {"pack_trains", pack_trains, METH_VARARGS, NULL},
    METHOD("frame_data", frame_data),
    METHOD("sound_data", sound_data),
    {0},
};
