/* The module, what its twins share, and the twin of `combine` in protocol/field.py. */
#include "core.h"

int
count_arguments(Py_ssize_t nargs, Py_ssize_t least, Py_ssize_t most)
{
    if (least <= nargs && nargs <= most)
        return 0;
    PyErr_Format(PyExc_TypeError, "expected %zd to %zd arguments, got %zd", least, most, nargs);
    return -1;
}

int
read_number(PyObject *object, int64_t *number)
{
    *number = PyLong_AsLongLong(object);
    if (0 <= *number && *number <= LARGEST)
        return 0;
    if (!PyErr_Occurred())
        PyErr_Format(PyExc_ValueError, "%lld is out of range", (long long)*number);
    return -1;
}

int
read_numbers(ARGUMENTS, int64_t *first, int64_t *second)
{
    Py_ssize_t count = second ? 2 : 1;
    return count_arguments(nargs, count, count) < 0 || read_number(args[0], first) < 0
                   || (second && read_number(args[1], second) < 0)
               ? -1
               : 0;
}

int
number_member(PyObject *object, const char *name, int64_t *number)
{
    PyObject *found = PyObject_GetAttrString(object, name);
    int result = found ? read_number(found, number) : -1;
    Py_XDECREF(found);
    return result;
}

int
discard(PyObject *result)
{
    Py_XDECREF(result);
    return result ? 0 : -1;
}

PyObject *
read_train(PyObject *train, int64_t *slot, int64_t *count)
{
    if (!PyTuple_Check(train) || PyTuple_GET_SIZE(train) != 3)
        return PyErr_SetString(PyExc_TypeError, "expected (slot, count, terms)"), NULL;
    PyObject **items = &PyTuple_GET_ITEM(train, 0);
    return read_numbers(items, 2, slot, count) < 0 ? NULL : items[2];
}

PyObject *
read_all_bytes(PyObject *sequence)
{
    PyObject *items = PySequence_Tuple(sequence);
    for (Py_ssize_t i = 0; items && i < PyTuple_GET_SIZE(items); i++)
        if (!PyBytes_Check(PyTuple_GET_ITEM(items, i))) {
            PyErr_SetString(PyExc_TypeError, "expected bytes");
            Py_CLEAR(items);
        }
    return items;
}

int64_t
checksum_of(PyObject *data)
{
    static PyObject *crc32;
    if (!crc32) {
        PyObject *module = PyImport_ImportModule("pacecast.protocol.checksum");
        crc32 = module ? PyObject_GetAttrString(module, "crc32") : NULL;
        Py_XDECREF(module);
    }
    PyObject *result = crc32 ? PyObject_CallOneArg(crc32, data) : NULL;
    int64_t value = result ? PyLong_AsLongLong(result) : -1;
    Py_XDECREF(result);
    return value;
}

int64_t
checksum(const uint8_t *data, Py_ssize_t size)
{
    PyObject *view = PyMemoryView_FromMemory((char *)data, size, PyBUF_READ);
    int64_t value = view ? checksum_of(view) : -1;
    Py_XDECREF(view);
    return value;
}

const Field *
read_field(PyObject *field)
{
    PyObject *order = PyObject_GetAttrString(field, "order");
    const Field *found = order ? gf_field(PyLong_AsLong(order)) : NULL;
    Py_XDECREF(order);
    if (!found && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "there is no field of that order");
    return found;
}

/* A new reference to a tuple of two items. */
static PyObject *
read_pair(PyObject *object)
{
    PyObject *pair = PySequence_Tuple(object);
    if (pair && PyTuple_GET_SIZE(pair) != 2) {
        PyErr_SetString(PyExc_ValueError, "expected a pair");
        Py_CLEAR(pair);
    }
    return pair;
}

static int
read_coefficient(PyObject *object, int order, int64_t *coefficient)
{
    if (read_number(object, coefficient) < 0)
        return -1;
    if (*coefficient >= order)
        return PyErr_SetString(PyExc_ValueError, "a coefficient is outside the field"), -1;
    return 0;
}

int
read_terms(PyObject *terms, int order, Array *into)
{
    PyObject *items = PySequence_Fast(terms, "terms must be (packet, coefficient) pairs");
    int failed = !items;
    into->length = 0;
    for (Py_ssize_t i = 0; !failed && i < PySequence_Fast_GET_SIZE(items); i++) {
        int64_t packet, coefficient;
        PyObject *item = Py_NewRef(PySequence_Fast_GET_ITEM(items, i)), *pair = read_pair(item);
        failed = !pair || read_number(PyTuple_GET_ITEM(pair, 0), &packet) < 0
                 || read_coefficient(PyTuple_GET_ITEM(pair, 1), order, &coefficient) < 0
                 || array_push(into, TERM(packet, coefficient)) < 0;
        Py_XDECREF(pair);
        Py_DECREF(item);
    }
    Py_XDECREF(items);
    return -failed;
}

PyObject *
build_terms(const Array *terms)
{
    PyObject *list = PyList_New(terms->length);
    for (Py_ssize_t i = 0; list && i < PyList_GET_SIZE(list); i++) {
        PyObject *packet = PyLong_FromLongLong(PACKET(terms->items[i]));
        PyObject *coefficient = PyLong_FromLong(COEFFICIENT(terms->items[i]));
        PyObject *pair = packet && coefficient ? PyTuple_Pack(2, packet, coefficient) : NULL;
        Py_XDECREF(packet);
        Py_XDECREF(coefficient);
        PyList_SET_ITEM(list, i, pair);
        if (!pair)
            Py_CLEAR(list);
    }
    return list;
}

PyObject *
build_bitmap(const uint8_t *bytes, Py_ssize_t size)
{
    return PyObject_CallMethod((PyObject *)&PyLong_Type, "from_bytes", "y#s", bytes, size,
                               "little");
}

int
append_new(PyObject *list, PyObject *item)
{
    int result = item ? PyList_Append(list, item) : -1;
    Py_XDECREF(item);
    return result;
}

static int
add_part(const Field *field, PyObject *sum, PyObject *part)
{
    char *payload;
    Py_ssize_t size;
    int64_t coefficient;
    if (read_coefficient(PyTuple_GET_ITEM(part, 1), field->order, &coefficient) < 0
        || PyBytes_AsStringAndSize(PyTuple_GET_ITEM(part, 0), &payload, &size) < 0)
        return -1;
    if (size > PyBytes_GET_SIZE(sum))
        return PyErr_SetString(PyExc_OverflowError, "a payload is longer than the sum"), -1;
    gf_add_scaled(field, (uint8_t *)PyBytes_AS_STRING(sum), (uint8_t *)payload, (int)coefficient,
                  (size_t)size);
    return 0;
}

static PyObject *
combine(PyObject *module, ARGUMENTS)
{
    const Field *field;
    int64_t size;
    PyObject *parts;
    if (count_arguments(nargs, 3, 3) < 0 || !(field = read_field(args[0]))
        || read_number(args[2], &size) < 0 || !(parts = PySequence_Tuple(args[1])))
        return NULL;
    PyObject *sum = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)Py_MIN(size, PY_SSIZE_T_MAX));
    if (sum)
        memset(PyBytes_AS_STRING(sum), 0, (size_t)size);
    for (Py_ssize_t i = 0; sum && i < PyTuple_GET_SIZE(parts); i++) {
        PyObject *part = read_pair(PyTuple_GET_ITEM(parts, i));
        if (!part || add_part(field, sum, part) < 0)
            Py_CLEAR(sum);
        Py_XDECREF(part);
    }
    Py_DECREF(parts);
    return sum;
}

static PyObject *
vectors(PyObject *module, PyObject *args)
{
    const char *wanted = NULL;
    return PyArg_ParseTuple(args, "|s", &wanted) ? Py_BuildValue("z", gf_vectors(wanted)) : NULL;
}

static PyMethodDef functions[] = {
    METHOD("combine", combine),
    {"vectors", vectors, METH_VARARGS,
     "The vector instructions in use, after switching to the named ones; None if it cannot."},
    {0},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "pacecast.core._native",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC
PyInit__native(void)
{
    gf_init();
    PyObject *module = PyModule_Create(&definition);
    if (module
        && (!(BufferFull = PyErr_NewException("pacecast.protocol.buffer.BufferFull", NULL, NULL))
            || PyModule_AddObjectRef(module, "BufferFull", BufferFull) < 0
            || PyModule_AddType(module, &BufferType) < 0
            || PyModule_AddType(module, &DecoderType) < 0
            || PyModule_AddFunctions(module, step_functions) < 0
            || PyModule_AddType(module, &FlightType) < 0
            || PyModule_AddType(module, &MirrorType) < 0
            || PyModule_AddFunctions(module, coding_functions) < 0
            || PyModule_AddFunctions(module, erasure_functions) < 0
            || PyModule_AddFunctions(module, lockstep_functions) < 0
            || PyModule_AddFunctions(module, sealing_functions) < 0
            || PyModule_AddFunctions(module, train_functions) < 0
            || PyModule_AddFunctions(module, udp_functions) < 0))
        Py_CLEAR(module);
    return module;
}
