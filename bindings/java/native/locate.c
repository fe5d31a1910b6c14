// Finds the copy of rocksdbjni's library that made a cache. A JVM has one copy
// for each class loader that uses RocksJava.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <jni.h>
#include <stdint.h>
#include <string.h>

// `handle` points to a std::shared_ptr, which starts with the address of the
// cache, which starts with the address of its virtual table.
JNIEXPORT jbyteArray JNICALL Java_talus_NativeLibrary_libraryOf(JNIEnv* env,
                                                                jclass type,
                                                                jlong handle) {
  (void)type;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const void* table = **(const void***)(intptr_t)handle;
  Dl_info library;
  if (dladdr(table, &library) == 0) return NULL;
  const jsize length = (jsize)strlen(library.dli_fname);
  jbyteArray path = (*env)->NewByteArray(env, length);
  if (path != NULL) {
    (*env)->SetByteArrayRegion(env, path, 0, length,
                               (const jbyte*)library.dli_fname);
  }
  return path;
}
