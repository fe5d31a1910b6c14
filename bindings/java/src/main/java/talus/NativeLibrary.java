package talus;

import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import org.rocksdb.LRUCache;
import org.rocksdb.RocksDB;

/**
 * Loads Talus's native library, bound to the one that rocksdbjni loaded.
 *
 * <p>The JVM keeps a library's symbols from the others, and rocksdbjni's file has a random name.
 * Making its symbols global would put its LZ4 and Zstandard in place of those in other jars. So
 * that file's path is written into our copy as a dependency, over a placeholder.
 */
final class NativeLibrary {
  // As in native/CMakeLists.txt.
  private static final String PLACEHOLDER = "path_of_rocksdbjni" + "_".repeat(1024);

  private static boolean loaded;

  private NativeLibrary() {}

  /** Not a static initializer, whose failure would name its cause only the first time. */
  static synchronized void load() {
    if (loaded) {
      return;
    }
    try {
      Properties build = new Properties();
      try (InputStream in = open("build.properties")) {
        build.load(in);
      }
      checkPlatform(build.getProperty("arch"));
      RocksDB.loadLibrary();
      checkRelease(build.getProperty("rocksdb"));
      loadBytes(read("libtalus_locate.so"));
      loadBytes(withDependency(read("libtalus_jni.so"), rocksDbLibrary()));
    } catch (IOException | UnsatisfiedLinkError e) {
      String hint = String.valueOf(e).contains("libnuma") ? "; install libnuma1" : "";
      throw new TalusException("Talus: cannot load its native library: " + e + hint, e);
    }
    loaded = true;
  }

  private static void checkPlatform(String arch) {
    String here = System.getProperty("os.name") + " on " + System.getProperty("os.arch");
    if (!here.equals("Linux on " + arch)) {
      throw new TalusException("Talus: this jar is for Linux on " + arch + ", not " + here);
    }
  }

  /** Patch releases keep RocksDB's classes as they are; others do not. */
  private static void checkRelease(String built) {
    RocksDB.Version running = RocksDB.rocksdbVersion();
    if (!built.startsWith(running.getMajor() + "." + running.getMinor() + ".")) {
      throw new TalusException(
          String.format(
              "Talus: this jar was built for rocksdbjni %s, but the program has %s; depend on"
                  + " %1$s, or build Talus for %2$s",
              built, running));
    }
  }

  private static byte[] rocksDbLibrary() throws IOException {
    try (LRUCache probe = new LRUCache(0)) {
      byte[] path = libraryOf(probe.getNativeHandle());
      if (path == null || path.length > PLACEHOLDER.length()) {
        throw new IOException("the path of rocksdbjni's library is unknown or too long");
      }
      return path;
    }
  }

  private static byte[] withDependency(byte[] library, byte[] path) throws IOException {
    int start = new String(library, StandardCharsets.ISO_8859_1).indexOf(PLACEHOLDER);
    if (start < 0) {
      throw new IOException("libtalus_jni.so in the jar is damaged");
    }
    System.arraycopy(path, 0, library, start, path.length);
    library[start + path.length] = 0;
    return library;
  }

  /** From the folder that rocksdbjni uses, which is known to allow executable files. */
  private static void loadBytes(byte[] library) throws IOException {
    String folder = System.getenv("ROCKSDB_SHAREDLIB_DIR");
    if (folder == null || folder.isEmpty()) {
      folder = System.getProperty("java.io.tmpdir");
    }
    Path file = Files.createTempFile(Path.of(folder), "libtalus", ".so");
    try {
      Files.write(file, library);
      System.load(file.toAbsolutePath().toString());
    } finally {
      Files.deleteIfExists(file);
    }
  }

  private static byte[] read(String resource) throws IOException {
    try (InputStream in = open(resource)) {
      return in.readAllBytes();
    }
  }

  private static InputStream open(String resource) throws IOException {
    InputStream in = NativeLibrary.class.getResourceAsStream(resource);
    if (in == null) {
      throw new IOException("the jar has no talus/" + resource);
    }
    return in;
  }

  /** The path of the library that made this cache, or null. */
  private static native byte[] libraryOf(long cacheHandle);
}
