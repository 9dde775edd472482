/* The twins of StepLog in protocol/steps.py, and of `work_out_in_file` in
 * receiver/outputs/store.py. */
#include "core.h"

#include <unistd.h>

enum { RUN_BYTES = 1 << 17, FIRST_ROOM = 1 << 21 };

typedef struct {
    uint64_t pivot;
    uint32_t count;
    uint16_t length;
    uint8_t scale, decoded;
} Header;

/* The last logs that were taken. All decoders share them, as a simulator can have thousands. */
static PyObject *spares[2];

/* Where `size` more bytes go. */
static char *
extend(StepLog *log, Py_ssize_t size)
{
    /* Fresh pages cost more than the copy, so use an old log again if it is done with. */
    for (int i = 0; !log->bytes && i < 2; i++)
        if (spares[i] && Py_REFCNT(spares[i]) == 1) {
            log->bytes = spares[i];
            spares[i] = NULL;
        }
    Py_ssize_t room = log->bytes ? PyBytes_GET_SIZE(log->bytes) : 0;
    if (log->size + size > room) {
        PyObject *grown =
            PyBytes_FromStringAndSize(NULL, Py_MAX(FIRST_ROOM, 2 * (log->size + size)));
        if (!grown)
            return NULL;
        if (log->size)
            memcpy(PyBytes_AS_STRING(grown), PyBytes_AS_STRING(log->bytes), (size_t)log->size);
        Py_XSETREF(log->bytes, grown);
    }
    return PyBytes_AS_STRING(log->bytes) + (log->size += size) - size;
}

static int
add_payload(StepLog *log, Payload payload)
{
    char *at = extend(log, log->packet_size);
    if (!at)
        return -1;
    memcpy(at, payload.bytes, (size_t)payload.size);
    memset(at + payload.size, 0, (size_t)(log->packet_size - payload.size));
    return 0;
}

int
steps_add(StepLog *log, int64_t pivot, Payload payload, int scale, const Array *terms, int decoded)
{
    Header header = {(uint64_t)pivot, payload.bytes != NULL, (uint16_t)terms->length,
                     (uint8_t)scale, (uint8_t)decoded};
    size_t size = (size_t)terms->length * sizeof *terms->items;
    char *at = extend(log, (Py_ssize_t)(sizeof header + size));
    if (!at)
        return -1;
    memcpy(at, &header, sizeof header);
    if (size)
        memcpy(at + sizeof header, terms->items, size);
    log->run_next = 0;
    return payload.bytes ? add_payload(log, payload) : 0;
}

int
steps_plain(StepLog *log, int64_t packet, Payload payload)
{
    Header header;
    if (packet == log->run_next && log->size - log->run_at + log->packet_size <= RUN_BYTES) {
        if (add_payload(log, payload) < 0)
            return -1;
        memcpy(&header, PyBytes_AS_STRING(log->bytes) + log->run_at, sizeof header);
        header.count++;
        memcpy(PyBytes_AS_STRING(log->bytes) + log->run_at, &header, sizeof header);
    }
    else {
        log->run_at = log->size;
        if (steps_add(log, packet, payload, 1, &(Array){0}, 1) < 0)
            return -1;
    }
    log->run_next = packet + 1;
    return 0;
}

PyObject *
steps_take(StepLog *log)
{
    if (!log->bytes)
        return PyMemoryView_FromMemory("", 0, PyBUF_READ);
    Py_ssize_t size = log->size;
    PyObject *whole = PyMemoryView_FromObject(log->bytes), *old = spares[0];
    spares[0] = spares[1], spares[1] = log->bytes;
    *log = (StepLog){.packet_size = log->packet_size};
    Py_XDECREF(old);
    PyObject *used = whole ? PySequence_GetSlice(whole, 0, size) : NULL;
    Py_XDECREF(whole);
    return used;
}

/* Doing the steps needs no Python, and so lets the event loop's thread run. */

enum { ROUND = 64 }; /* steps between two visits to Python, for their checksums */

typedef struct {
    const Field *field;
    int fd;
    int64_t packet_size, capacity;
    const uint8_t *at, *end;
    uint8_t *sums, *part;
    struct {
        int64_t first, size;
        const uint8_t *bytes;
        int decoded;
    } done[ROUND];
} Work;

static int
read_place(const Work *work, int64_t packet)
{
    int64_t offset = (packet - 1) % work->capacity * work->packet_size;
    ssize_t got;
    do
        got = pread(work->fd, work->part, (size_t)work->packet_size, offset);
    while (got < 0 && errno == EINTR);
    if (got >= 0)
        memset(work->part + got, 0, (size_t)(work->packet_size - got));
    return got < 0 ? errno : 0;
}

static int
write_places(const Work *work, int64_t first, const uint8_t *bytes, int64_t size)
{
    int64_t end = work->capacity * work->packet_size;
    int64_t offset = (first - 1) % work->capacity * work->packet_size;
    while (size) {
        ssize_t written = pwrite(work->fd, bytes, (size_t)Py_MIN(size, end - offset), offset);
        if (written < 0 && errno != EINTR)
            return errno;
        written = Py_MAX(written, 0);
        bytes += written, size -= written, offset = (offset + written) % end;
    }
    return 0;
}

/* Returns an errno. */
static int
do_step(Work *work, int index)
{
    Header step;
    if ((size_t)(work->end - work->at) < sizeof step)
        return EINVAL;
    memcpy(&step, work->at, sizeof step);
    const uint8_t *terms = work->at + sizeof step;
    int64_t size = step.count * work->packet_size, length = step.length * (int64_t)sizeof(int64_t);
    int sum = step.length || step.scale != 1;
    if (work->end - terms < length + size || !step.pivot || step.pivot > LARGEST
        || step.scale >= work->field->order || (sum && step.count > 1))
        return EINVAL;
    const uint8_t *result = terms + length;
    work->at = result + size;
    if (sum) {
        uint8_t *total =
            memset(work->sums + index * work->packet_size, 0, (size_t)work->packet_size);
        gf_add_scaled(work->field, total, result, step.scale, (size_t)size);
        result = total, size = work->packet_size;
        for (int64_t at = 0, term; at < length; at += sizeof term) {
            memcpy(&term, terms + at, sizeof term);
            if (term < TERM(1, 0) || COEFFICIENT(term) >= work->field->order)
                return EINVAL;
            /* A new pivot is needed by each row that mentions it, so look at what was just done. */
            int known = index - 1, error;
            while (known >= 0
                   && (uint64_t)(PACKET(term) - work->done[known].first)
                          >= (uint64_t)(work->done[known].size / work->packet_size))
                known--;
            if (known < 0 && (error = read_place(work, PACKET(term))))
                return error;
            const uint8_t *part = known < 0 ? work->part
                                            : work->done[known].bytes
                                                  + (PACKET(term) - work->done[known].first) * size;
            gf_add_scaled(work->field, total, part, COEFFICIENT(term), (size_t)size);
        }
    }
    work->done[index].first = (int64_t)step.pivot;
    work->done[index].size = size;
    work->done[index].bytes = result;
    work->done[index].decoded = step.decoded;
    return write_places(work, (int64_t)step.pivot, result, size);
}

static int
add_records(const Work *work, int count, int64_t file_size, PyObject *records)
{
    for (int i = 0; i < count; i++) {
        if (!work->done[i].decoded || work->done[i].first > (file_size - 1) / work->packet_size + 1
            || !file_size)
            continue;
        int64_t offset = (work->done[i].first - 1) * work->packet_size;
        int64_t size = Py_MIN(work->done[i].size, file_size - offset);
        int64_t sum = checksum(work->done[i].bytes, (Py_ssize_t)size);
        Py_ssize_t used = PyByteArray_GET_SIZE(records);
        if (sum < 0 || PyByteArray_Resize(records, used + 16) < 0)
            return -1;
        uint8_t *at = (uint8_t *)PyByteArray_AS_STRING(records) + used;
        put(put(put(at, offset, 8), size, 4), sum, 4);
    }
    return 0;
}

static int
do_steps(Work *work, int64_t file_size, PyObject *records)
{
    while (work->at < work->end) {
        int count = 0, error = 0;
        Py_BEGIN_ALLOW_THREADS
        while (!error && count < ROUND && work->at < work->end)
            error = do_step(work, count++);
        Py_END_ALLOW_THREADS
        if ((errno = error))
            return PyErr_SetFromErrno(PyExc_OSError), -1;
        if (add_records(work, count, file_size, records) < 0)
            return -1;
    }
    return 0;
}

static PyObject *
work_out_in_file(PyObject *module, PyObject *args)
{
    Py_buffer log;
    PyObject *field, *records = NULL, *result = NULL;
    int fd, packet_size, capacity;
    long long file_size;
    if (!PyArg_ParseTuple(args, "y*OiiiL", &log, &field, &fd, &packet_size, &capacity, &file_size))
        return NULL;
    Work work = {read_field(field), fd,      packet_size,
                 capacity,          log.buf, (uint8_t *)log.buf + log.len};
    if (packet_size < 1 || packet_size > UINT16_MAX || capacity < 1 || file_size < 0)
        PyErr_SetString(PyExc_ValueError, "a size is out of range");
    else if (!(work.sums = PyMem_Malloc((ROUND + 1) * (size_t)packet_size)))
        PyErr_NoMemory();
    else if (work.field && (records = PyByteArray_FromStringAndSize("", 0))) {
        work.part = work.sums + ROUND * packet_size;
        result = do_steps(&work, file_size, records) < 0 ? NULL : PyBytes_FromObject(records);
    }
    Py_XDECREF(records);
    PyMem_Free(work.sums);
    PyBuffer_Release(&log);
    return result;
}

PyMethodDef step_functions[] = {{"work_out_in_file", work_out_in_file, METH_VARARGS, NULL}, {0}};
