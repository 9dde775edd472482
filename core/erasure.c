/* The twins of `encode_block` and `decode_block` in protocol/erasure.py, which has the mathematics.
 * They work on one strip of all symbols at a time, to stay in the cache, and without the GIL. */
#include "core.h"
#include "gf16.h"

enum { LEVELS = 13, MAX_BLOCK = 1 << LEVELS, ALL_POINTS = 1 << 16 };

typedef struct {
    uint16_t *at;
    Py_ssize_t count;
} Points;

/* Some points, in aligned chunks of 2^level, and a row for each point of those chunks. */
typedef struct {
    int level, count;
    uint16_t *starts;
    int32_t *place; /* of each chunk, among `starts`, plus 1 */
    void *memory;
    Row *rows; /* within it, aligned to the cache's lines */
} Chunks;

static int
count_chunks(Points points, int level)
{
    uint8_t seen[ALL_POINTS / 8] = {0};
    int count = 0;
    for (Py_ssize_t i = 0; i < points.count; i++) {
        int chunk = points.at[i] >> level;
        count += !(seen[chunk / 8] >> chunk % 8 & 1);
        seen[chunk / 8] |= (uint8_t)(1 << chunk % 8);
    }
    return count;
}

static int
cheapest_level(Points from, Points to)
{
    int best = 0;
    int64_t least = INT64_MAX;
    for (int level = 0; level <= LEVELS; level++) {
        int64_t sources = count_chunks(from, level), sinks = count_chunks(to, level);
        int64_t cost = ((sources + sinks) * level + 2 * sources * sinks) << level;
        if (cost < least)
            least = cost, best = level;
    }
    return best;
}

static int
make_chunks(Chunks *self, Points points, int level)
{
    size_t count = (size_t)count_chunks(points, level);
    *self = (Chunks){level, 0, PyMem_RawMalloc(count * sizeof *self->starts),
                     PyMem_RawCalloc((size_t)ALL_POINTS >> level, sizeof *self->place),
                     PyMem_RawMalloc(((count << level) + 1) * sizeof(Row))};
    if (!self->starts || !self->place || !self->memory)
        return -1;
    self->rows = (Row *)((char *)self->memory + -(uintptr_t)self->memory % 64);
    for (Py_ssize_t i = 0; i < points.count; i++) {
        int chunk = points.at[i] >> level;
        if (!self->place[chunk]) {
            self->starts[self->count] = (uint16_t)(chunk << level);
            self->place[chunk] = ++self->count;
        }
    }
    return 0;
}

static void
free_chunks(Chunks *self)
{
    PyMem_RawFree(self->starts);
    PyMem_RawFree(self->place);
    PyMem_RawFree(self->memory);
}

static Row *
row_at(const Chunks *self, int point)
{
    int chunk = self->place[point >> self->level] - 1;
    return self->rows + (chunk << self->level) + (point & ((1 << self->level) - 1));
}

static void
clear(const Chunks *self)
{
    memset(self->rows, 0, ((size_t)self->count << self->level) * sizeof(Row));
}

static void
interpolate(Row *rows, int level, int start)
{
    if (!level--)
        return;
    int half = 1 << level;
    interpolate(rows, level, start);
    interpolate(rows + half, level, start + half);
    gf16_mix(rows, rows + half, half, gf16_twiddle(level, start), ADD_BACK_FIRST);
}

static void
evaluate(Row *rows, int level, int start)
{
    if (!level--)
        return;
    int half = 1 << level;
    gf16_mix(rows, rows + half, half, gf16_twiddle(level, start), ADD_BACK_AFTER);
    evaluate(rows, level, start);
    evaluate(rows + half, level, start + half);
}

/* It uses up the rows of `from`. */
static void
sums(const Chunks *from, const Chunks *to)
{
    int level = from->level;
    for (int i = 0; i < from->count; i++)
        interpolate(from->rows + (i << level), level, from->starts[i]);
    clear(to);
    for (int j = 0; j < to->count; j++) {
        Row *total = to->rows + (j << level);
        for (int i = 0; i < from->count; i++)
            gf16_mix(total, from->rows + (i << level), 1 << level,
                     gf16_reach(level, from->starts[i] ^ to->starts[j]), ADD_ONLY);
        evaluate(total, level, to->starts[j]);
    }
}

typedef struct {
    Py_ssize_t size, half; /* of a packet, and of a symbol's plane */
    const uint8_t *packets, *repairs;
    Points block, missing, points;
    uint8_t *result;
} Task;

/* A strip, or as much of it as there is. A constant size is far faster. */
static void
copy(uint8_t *to, const uint8_t *from, Py_ssize_t left)
{
    if (left >= STRIP)
        memcpy(to, from, STRIP);
    else
        memmove(to, from, (size_t)left);
}

static void
load(const Task *task, Row *row, const uint8_t *symbol, Py_ssize_t size, Py_ssize_t offset)
{
    copy(row->high, symbol + offset, task->half - offset);
    copy(row->low, symbol + task->half + offset, size - task->half - offset);
}

static void
store(const Task *task, const Row *row, uint8_t *symbol, Py_ssize_t size, Py_ssize_t offset)
{
    copy(symbol + offset, row->high, task->half - offset);
    copy(symbol + task->half + offset, row->low, size - task->half - offset);
}

/* What the packets that are there add to each repair symbol. */
static void
encode_strip(const Task *task, const Chunks *block, const Chunks *repairs, Py_ssize_t offset)
{
    clear(block);
    for (int i = 0; i < task->block.count; i++)
        load(task, row_at(block, i), task->packets + i * task->size, task->size, offset);
    for (Py_ssize_t i = 0; i < task->missing.count; i++)
        *row_at(block, task->missing.at[i]) = (Row){0};
    sums(block, repairs);
}

static int
encode(const Task *task)
{
    Chunks block = {0}, repairs = {0};
    int level = cheapest_level(task->block, task->points);
    int failed = make_chunks(&block, task->block, level) < 0
                 || make_chunks(&repairs, task->points, level) < 0;
    for (Py_ssize_t offset = 0, size = 2 * task->half; !failed && offset < task->half;
         offset += STRIP) {
        encode_strip(task, &block, &repairs, offset);
        for (Py_ssize_t i = 0; i < task->points.count; i++)
            store(task, row_at(&repairs, task->points.at[i]), task->result + i * size, size,
                  offset);
    }
    free_chunks(&block);
    free_chunks(&repairs);
    return -failed;
}

/* For each point, the logarithm of its weight: a convolution over XOR, so a Walsh transform. */
static uint16_t *
weigh(const Task *task)
{
    int count = 2 * MAX_BLOCK;
    for (Py_ssize_t i = 0; i < task->points.count; i++)
        while (task->points.at[i] >= count)
            count *= 2;
    uint16_t *signs = PyMem_RawCalloc(2 * (size_t)count, sizeof *signs);
    if (!signs)
        return NULL;
    for (Py_ssize_t i = 0; i < task->points.count; i++) {
        signs[task->missing.at[i]] = 1;
        signs[task->points.at[i]] = PERIOD - 1;
    }
    gf16_convolve_logs(signs, signs + count, count);
    return signs;
}

static int
decode(const Task *task)
{
    Chunks block = {0}, shares = {0}, rests = {0}, found = {0};
    int there = cheapest_level(task->block, task->points);
    int back = cheapest_level(task->points, task->missing);
    uint16_t *logs = weigh(task);
    int failed = !logs || make_chunks(&block, task->block, there) < 0
                 || make_chunks(&shares, task->points, there) < 0
                 || make_chunks(&rests, task->points, back) < 0
                 || make_chunks(&found, task->missing, back) < 0;
    for (Py_ssize_t offset = 0, size = 2 * task->half; !failed && offset < task->half;
         offset += STRIP) {
        encode_strip(task, &block, &shares, offset);
        clear(&rests);
        for (Py_ssize_t i = 0; i < task->points.count; i++) {
            int point = task->points.at[i];
            Row row = {0};
            load(task, &row, task->repairs + i * size, size, offset);
            gf16_mix(&row, row_at(&shares, point), 1, 1, ADD_ONLY);
            gf16_mix(row_at(&rests, point), &row, 1, gf16_power(logs[point]), ADD_ONLY);
        }
        sums(&rests, &found);
        for (Py_ssize_t i = 0; i < task->missing.count; i++) {
            int point = task->missing.at[i];
            Row row = {0};
            gf16_mix(&row, row_at(&found, point), 1, gf16_power(PERIOD - logs[point]), ADD_ONLY);
            store(task, &row, task->result + i * task->size, task->size, offset);
        }
    }
    PyMem_RawFree(logs);
    free_chunks(&block);
    free_chunks(&shares);
    free_chunks(&rests);
    free_chunks(&found);
    return -failed;
}

static int
read_points(PyObject *sequence, long start, long stop, Points *into)
{
    PyObject *items = PySequence_Tuple(sequence);
    if (!items)
        return -1;
    Py_ssize_t count = PyTuple_GET_SIZE(items);
    if (!(into->at = PyMem_New(uint16_t, (size_t)count)))
        PyErr_NoMemory();
    for (; into->at && into->count < count; into->count++) {
        long point = PyLong_AsLong(PyTuple_GET_ITEM(items, into->count));
        if (point < start || point >= stop)
            break;
        into->at[into->count] = (uint16_t)point;
    }
    Py_DECREF(items);
    if (!PyErr_Occurred() && count_chunks(*into, 0) < count)
        PyErr_SetString(PyExc_ValueError, "a point is out of range, or is given twice");
    return PyErr_Occurred() ? -1 : 0;
}

static int
read_block(Task *task, Py_ssize_t length)
{
    static uint16_t all[MAX_BLOCK];
    if (!all[1]) {
        gf16_init();
        for (int i = 0; i < MAX_BLOCK; i++)
            all[i] = (uint16_t)i;
    }
    if (task->size < 1 || length % task->size || !length || length / task->size > MAX_BLOCK)
        return PyErr_SetString(PyExc_ValueError, "that is not a block of packets"), -1;
    task->block = (Points){all, length / task->size};
    task->half = (task->size + 1) / 2;
    return 0;
}

/* A result of `size` bytes for each repair point. */
static PyObject *
perform(int (*work)(const Task *), Task *task, Py_ssize_t size)
{
    if (task->points.count > PY_SSIZE_T_MAX / size)
        return PyErr_NoMemory();
    PyObject *result = PyBytes_FromStringAndSize(NULL, task->points.count * size);
    int failed = 0;
    if (result && task->points.count) {
        task->result = bytes_of(result);
        Py_BEGIN_ALLOW_THREADS
        failed = work(task);
        Py_END_ALLOW_THREADS
    }
    if (!failed)
        return result;
    Py_DECREF(result);
    return PyErr_NoMemory();
}

static PyObject *
encode_block(PyObject *module, PyObject *args)
{
    Task task = {0};
    Py_buffer packets;
    PyObject *points, *result = NULL;
    if (!PyArg_ParseTuple(args, "y*nO", &packets, &task.size, &points))
        return NULL;
    task.packets = packets.buf;
    if (!read_block(&task, packets.len) && !read_points(points, MAX_BLOCK, ALL_POINTS, &task.points))
        result = perform(encode, &task, 2 * task.half);
    PyMem_Free(task.points.at);
    PyBuffer_Release(&packets);
    return result;
}

static PyObject *
decode_block(PyObject *module, PyObject *args)
{
    Task task = {0};
    Py_ssize_t length, repairs;
    PyObject *missing, *points, *result = NULL;
    if (PyArg_ParseTuple(args, "y#nOOy#", &task.packets, &length, &task.size, &missing, &points,
                         &task.repairs, &repairs)
        && !read_block(&task, length)
        && !read_points(missing, 0, (long)task.block.count, &task.missing)
        && !read_points(points, MAX_BLOCK, ALL_POINTS, &task.points)) {
        if (task.missing.count == task.points.count && repairs == task.points.count * 2 * task.half)
            result = perform(decode, &task, task.size);
        else
            PyErr_SetString(PyExc_ValueError, "each missing packet needs one repair symbol");
    }
    PyMem_Free(task.missing.at);
    PyMem_Free(task.points.at);
    return result;
}

PyMethodDef erasure_functions[] = {
    {"encode_block", encode_block, METH_VARARGS, NULL},
    {"decode_block", decode_block, METH_VARARGS, NULL},
    {0},
};
