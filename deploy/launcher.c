/* The start of the standalone file. It is linked statically, and needs nothing of the host.
 *
 * It unpacks a dynamic loader, Python and their libraries into files in memory, and becomes that
 * Python, which imports from the zip archive at this file's end. So nothing is written to a disk,
 * and no parent stays behind to lose a signal or to leave an orphan.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#define FIRST_FD 100 /* above those that a script may name, as in --out /dev/fd/3 */
#define EXECUTABLE 0x10 /* MFD_EXEC, since Linux 6.3 */
#define PROC "is /proc mounted?"
#define MEMORY "it needs Linux 3.17 or later, and leave to run code from memory (vm.memfd_noexec)"

/* One zlib stream after another: the loader, Python, and each library. */
__asm__(".pushsection .rodata\nparts: .incbin \"parts.z\"\nparts_end:\n.popsection");
extern const unsigned char parts[], parts_end[];

static void fail(const char *what, const char *cure) {
    fprintf(stderr, "pacecast: cannot %s (%s): %s\n", what, strerror(errno), cure);
    exit(1);
}

/* A name for an open file, by which the next program can open it. */
static char *name_of(int fd) {
    char *name;
    int kept = fcntl(fd, F_DUPFD, FIRST_FD);
    if (kept < 0 || asprintf(&name, "/proc/self/fd/%d", kept) < 0)
        fail("keep a file open", "raise ulimit -n");
    close(fd);
    return name;
}

static char *unpack_next(z_stream *stream) {
    static unsigned char block[1 << 18];
    int fd = memfd_create("pacecast", EXECUTABLE), state;
    if (fd < 0 && (errno != EINVAL || (fd = memfd_create("pacecast", 0)) < 0))
        fail("make a file in memory", MEMORY);
    do {
        stream->next_out = block, stream->avail_out = sizeof block;
        state = inflate(stream, Z_NO_FLUSH);
        if (state != Z_OK && state != Z_STREAM_END)
            errno = EIO, fail("unpack itself", "the file is damaged, so copy it again");
        for (unsigned char *at = block; at < stream->next_out;) {
            ssize_t count = write(fd, at, stream->next_out - at);
            if (count < 0)
                fail("unpack itself", "free some memory");
            at += count;
        }
    } while (state == Z_OK);
    inflateReset(stream);
    return name_of(fd);
}

/* The host's settings are for its own Python and its own libraries. */
static void forget_settings(void) {
    char **kept = environ;
    for (char **each = environ; *each; each++)
        if (strncmp(*each, "PYTHON", 6) && strncmp(*each, "LD_", 3) && strncmp(*each, "OPENSSL", 7))
            *kept++ = *each;
    *kept = NULL;
    setenv("OPENSSL_CONF", "/dev/null", 1);
    setenv("LC_ALL", "C", 1);
}

int main(int count, char **given) {
    int self = open("/proc/self/exe", O_RDONLY);
    if (self < 0)
        fail("read its own file", errno == ENOENT ? PROC : "make it readable");
    char end[4];
    if (pread(self, end, 4, lseek(self, 0, SEEK_END) - 22) != 4 || memcmp(end, "PK\5\6", 4))
        errno = EIO, fail("find its modules", "the file was cut short or stripped: copy it again");
    char *archive = name_of(self), *libraries = "";
    z_stream stream = {.next_in = (Bytef *)parts, .avail_in = parts_end - parts};
    if (inflateInit(&stream) != Z_OK)
        fail("unpack itself", "free some memory");
    char *loader = unpack_next(&stream), *python = unpack_next(&stream);
    while (stream.avail_in)
        if (asprintf(&libraries, "%s %s", libraries, unpack_next(&stream)) < 0)
            fail("unpack itself", "free some memory");

    forget_settings();
    setenv("PYTHONHOME", archive, 1);
    setenv("PYTHONPATH", archive, 1);
    /* A library that is loaded already answers to its name, so none of the host's is looked for. */
    char *start[] = {"pacecast", "--preload", libraries, python, "-SPXutf8", "-cimport boot"};
    size_t fixed = sizeof start / sizeof *start;
    char **words = calloc(fixed + count + 1, sizeof *words);
    if (!words)
        fail("start", "free some memory");
    memcpy(words, start, sizeof start);
    memcpy(words + fixed, given + 1, count * sizeof *words);
    execv(loader, words);
    fail("run a file in memory", MEMORY);
}
