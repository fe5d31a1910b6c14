// libtalus_jemalloc.so has no code, only a dependency on libjemalloc.
//
// The loader searches libraries breadth first. A program that links this one
// therefore has libjemalloc behind libc: its malloc stays what it was, and
// Talus finds mallocx for its arenas. libtalus.so cannot have the dependency
// itself, because libjemalloc's static TLS makes dlopen fail.

// ISO C wants a declaration in every file.
typedef int talus_jemalloc_has_no_code;
