/* Preloaded into the command, this makes one kind of system call go wrong.
 *
 * FAULT_CALLS   the calls, among write, sync, rename, unlink and pread
 * FAULT_PATH    a part of the file's path
 * FAULT_SKIP    how many such calls go well first
 * FAULT_ERRNO   from then on they fail with this error (a sync only once, as Linux reports it), or else
 * FAULT_SIGNAL  the next one raises this signal; before SIGKILL, a write gets half done
 *
 * Whatever is asked, flock fails, as it does on some network file systems. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int number(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }

static int is_chosen(const char *call) { return getenv("FAULT_CALLS") && strstr(getenv("FAULT_CALLS"), call); }

static int is_due(const char *call, const char *path) {
    static atomic_int seen;
    if (!is_chosen(call) || !strstr(path, getenv("FAULT_PATH"))) return 0;
    int before = seen++;
    return number("FAULT_ERRNO") && strcmp(call, "sync") ? before >= number("FAULT_SKIP") : before == number("FAULT_SKIP");
}

static int is_due_on(const char *call, int file) {
    char link[64], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return is_chosen(call) && readlink(link, path, sizeof path - 1) > 0 && is_due(call, path);
}

/* Whether the call is to fail. */
static int strike(void) {
    if (number("FAULT_SIGNAL")) raise(number("FAULT_SIGNAL"));
    errno = number("FAULT_ERRNO");
    return errno != 0;
}

ssize_t write(int file, const void *bytes, size_t count) {
    if (is_due_on("write", file)) {
        if (number("FAULT_SIGNAL") == SIGKILL) syscall(SYS_write, file, bytes, count / 2);
        if (strike()) return -1;
    }
    return syscall(SYS_write, file, bytes, count);
}

ssize_t pread64(int file, void *bytes, size_t count, off64_t at) {
    return is_due_on("pread", file) && strike() ? -1 : REAL(pread64)(file, bytes, count, at);
}

int fsync(int file) { return is_due_on("sync", file) && strike() ? -1 : REAL(fsync)(file); }

int fdatasync(int file) { return is_due_on("sync", file) && strike() ? -1 : REAL(fdatasync)(file); }

int rename(const char *from, const char *to) { return is_due("rename", from) && strike() ? -1 : REAL(rename)(from, to); }

int unlink(const char *path) { return is_due("unlink", path) && strike() ? -1 : REAL(unlink)(path); }

int flock(int file, int operation) {
    errno = ENOSYS;
    return -1;
}
