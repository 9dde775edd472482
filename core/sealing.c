/* The twins of the functions in protocol/sealing.py. The cipher is the caller's. */
#include "core.h"

enum { COUNTER = 8, NONCE = 12, TAG = 16, OVERHEAD = HEADER + COUNTER + TAG, REPLAY_WINDOW = 4096 };

/* Calls crypt(nonce, text, header), and takes `text` over. `start` is a header and a counter. */
static PyObject *
apply_cipher(PyObject *crypt, const uint8_t *start, PyObject *text)
{
    char nonce[NONCE] = {0};
    memcpy(nonce + NONCE - COUNTER, start + HEADER, COUNTER);
    PyObject *args[] = {PyBytes_FromStringAndSize(nonce, NONCE), text,
                        PyBytes_FromStringAndSize((const char *)start, HEADER)};
    PyObject *result =
        args[0] && args[1] && args[2] ? PyObject_Vectorcall(crypt, args, 3, NULL) : NULL;
    for (int i = 0; i < 3; i++)
        Py_XDECREF(args[i]);
    return result;
}

static PyObject *
seal(PyObject *encrypt, int kind, int64_t transfer, int64_t counter, PyObject *body)
{
    uint8_t start[HEADER + COUNTER];
    if (OVERHEAD + PyBytes_GET_SIZE(body) > UINT16_MAX)
        return PyErr_SetString(PyExc_ValueError, "the body is too long for a datagram"), NULL;
    put(put_header(start, kind | SEALED, OVERHEAD + PyBytes_GET_SIZE(body), transfer), counter,
        COUNTER);
    PyObject *datagram = PyBytes_FromStringAndSize((char *)start, sizeof start);
    if (datagram)
        PyBytes_ConcatAndDel(&datagram, apply_cipher(encrypt, start, Py_NewRef(body)));
    return datagram;
}

static PyObject *
seal_data(PyObject *module, ARGUMENTS)
{
    int64_t kind, transfer, first;
    PyObject *bodies;
    if (count_arguments(nargs, 5, 5) < 0 || read_numbers(args + 1, 2, &kind, &transfer) < 0
        || read_number(args[4], &first) < 0 || !(bodies = read_all_bytes(args[3])))
        return NULL;
    PyObject *datagrams = PyList_New(0);
    for (Py_ssize_t i = 0; datagrams && i < PyTuple_GET_SIZE(bodies); i++)
        if (append_new(datagrams,
                       seal(args[0], (uint8_t)kind, transfer, first + i, PyTuple_GET_ITEM(bodies, i)))
            < 0)
            Py_CLEAR(datagrams);
    Py_DECREF(bodies);
    return datagrams;
}

/* Clears the exception if it says that a datagram was not authentic. */
static void
forgive_invalid_tag(void)
{
    PyObject *kind, *error, *trace;
    PyErr_Fetch(&kind, &error, &trace);
    PyObject *module = PyImport_ImportModule("cryptography.exceptions");
    PyObject *invalid = module ? PyObject_GetAttrString(module, "InvalidTag") : NULL;
    PyErr_Restore(kind, error, trace);
    if (invalid && PyErr_ExceptionMatches(invalid))
        PyErr_Clear();
    Py_XDECREF(module);
    Py_XDECREF(invalid);
}

/* Opens one datagram if it is newer, and tells whether it did. */
static int
open_one(PyObject *decrypt, PyObject *datagram, int kind, int64_t transfer, PyObject *bodies,
         Array *counters, uint64_t *newest)
{
    if (!has_header(datagram, kind | SEALED, OVERHEAD, transfer))
        return 0;
    const uint8_t *start = bytes_of(datagram);
    uint64_t counter =
        (uint64_t)get(start + HEADER, 4) << 32 | (uint64_t)get(start + HEADER + 4, 4);
    if (counter <= *newest)
        return 0;
    PyObject *text = PyBytes_FromStringAndSize((const char *)start + HEADER + COUNTER,
                                               PyBytes_GET_SIZE(datagram) - HEADER - COUNTER);
    if (append_new(bodies, apply_cipher(decrypt, start, text)) < 0
        || array_push(counters, (int64_t)counter) < 0)
        return forgive_invalid_tag(), 0;
    *newest = counter;
    return 1;
}

static PyObject *
open_newer(PyObject *module, ARGUMENTS)
{
    int64_t kind, transfer, at;
    if (count_arguments(nargs, 6, 6) < 0 || read_numbers(args + 1, 2, &kind, &transfer) < 0
        || read_number(args[4], &at) < 0)
        return NULL;
    uint64_t newest = PyLong_AsUnsignedLongLong(args[5]);
    PyObject *bodies = PyErr_Occurred() ? NULL : PyList_New(0);
    Array counters = {0};
    for (int opened = bodies != NULL; opened && at < PyList_Size(args[3]); at++) {
        PyObject *datagram = Py_NewRef(PyList_GET_ITEM(args[3], at));
        opened = open_one(args[0], datagram, (uint8_t)kind, transfer, bodies, &counters, &newest);
        Py_DECREF(datagram);
    }
    uint8_t used[REPLAY_WINDOW / 8] = {0};
    Py_ssize_t size = 0;
    for (Py_ssize_t i = 0; i < counters.length; i++) {
        uint64_t age = newest - (uint64_t)counters.items[i];
        if (age < REPLAY_WINDOW) {
            used[age / 8] |= (uint8_t)(1 << age % 8);
            size = Py_MAX(size, (Py_ssize_t)age / 8 + 1);
        }
    }
    array_clear(&counters);
    PyObject *result = PyErr_Occurred() ? NULL
                                        : Py_BuildValue("OKN", bodies, (unsigned long long)newest,
                                                        build_bitmap(used, size));
    Py_XDECREF(bodies);
    return result;
}

PyMethodDef sealing_functions[] = {
    METHOD("seal_data", seal_data),
    METHOD("open_newer", open_newer),
    {0},
};
