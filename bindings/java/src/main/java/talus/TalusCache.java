package talus;

import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.nio.charset.StandardCharsets;
import java.util.Objects;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.Supplier;
import org.rocksdb.Cache;

/**
 * Talus, for wherever RocksJava takes an {@code LRUCache}. It is thread-safe.
 *
 * <p>Options and databases that were given the cache keep it alive, so it may be closed before
 * them, but not while another thread is giving it to some. After {@link #close}, its other methods
 * throw {@link IllegalStateException}.
 */
public final class TalusCache extends Cache {
  /** The forms of {@link #formatStatistics}, in the order of {@code talus::StatsFormat}. */
  public enum Format {
    TEXT,
    JSON,
    PROMETHEUS
  }

  private static final Cleaner CLEANER = Cleaner.create();

  // Native calls hold it for reading, and closing for writing.
  private final ReadWriteLock lock = new ReentrantReadWriteLock();

  /**
   * Makes a cache from a URI such as {@code talus://8G,compressed:auto}.
   *
   * @throws TalusException if the URI is bad, or this jar does not suit the program's rocksdbjni
   */
  public TalusCache(String uri) {
    super(open(uri));
    // RocksJava reads the handle of a closed cache without a check. So closing only empties
    // the handle, and it is freed when no one can reach it.
    long handle = nativeHandle_;
    CLEANER.register(this, () -> free(handle));
  }

  private static long open(String uri) {
    Objects.requireNonNull(uri, "uri");
    NativeLibrary.load();
    return create(uri.getBytes(StandardCharsets.UTF_8));
  }

  /** Returns the capacity in bytes. */
  public long getCapacity() {
    return whileOpen(() -> capacity(nativeHandle_));
  }

  /** Changes the capacity, in bytes. */
  public void setCapacity(long bytes) {
    runWhileOpen(() -> resize(nativeHandle_, bytes));
  }

  @Override
  public long getUsage() {
    return whileOpen(super::getUsage);
  }

  @Override
  public long getPinnedUsage() {
    return whileOpen(super::getPinnedUsage);
  }

  /** Returns what the cache has done, and what it holds now. */
  public TalusStatistics getStatistics() {
    return new TalusStatistics(text(() -> figures(nativeHandle_)));
  }

  /** Returns the statistics as text. */
  public String formatStatistics(Format format) {
    return text(() -> format(nativeHandle_, format.ordinal()));
  }

  /**
   * Writes the file of the {@code snapshot} option now, as closing the cache's last user does.
   *
   * @throws TalusException if there is no such option, or the file cannot be written
   */
  public void saveSnapshot() {
    runWhileOpen(() -> save(nativeHandle_));
  }

  @Override
  public void close() {
    lock.writeLock().lock();
    try {
      super.close();
    } finally {
      lock.writeLock().unlock();
      Reference.reachabilityFence(this);
    }
  }

  @Override
  protected void disposeInternal(long handle) {
    release(handle);
  }

  private <T> T whileOpen(Supplier<T> call) {
    lock.readLock().lock();
    try {
      if (!isOwningHandle()) {
        throw new IllegalStateException("Talus: the cache is closed");
      }
      return call.get();
    } finally {
      lock.readLock().unlock();
      Reference.reachabilityFence(this);
    }
  }

  private void runWhileOpen(Runnable call) {
    whileOpen(
        () -> {
          call.run();
          return null;
        });
  }

  private String text(Supplier<byte[]> call) {
    return new String(whileOpen(call), StandardCharsets.UTF_8);
  }

  private static native long create(byte[] uri);

  private static native void release(long handle);

  private static native void free(long handle);

  private static native long capacity(long handle);

  private static native void resize(long handle, long bytes);

  private static native byte[] figures(long handle);

  private static native byte[] format(long handle, int format);

  private static native void save(long handle);
}
