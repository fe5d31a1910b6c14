package talus;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.FlushOptions;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import org.rocksdb.WriteBufferManager;

class TalusCacheTest {
  private static final int ROWS = 5000;

  @TempDir Path folder;

  private static byte[] key(int row) {
    return String.format("%08d", row).getBytes(StandardCharsets.UTF_8);
  }

  private static byte[] value(int row) {
    return String.format("%08d", row).repeat(50).getBytes(StandardCharsets.UTF_8);
  }

  private static Options optionsWith(TalusCache cache) {
    return new Options()
        .setCreateIfMissing(true)
        .setTableFormatConfig(new BlockBasedTableConfig().setBlockCache(cache));
  }

  private static void fill(RocksDB db) throws RocksDBException {
    for (int row = 0; row < ROWS; row++) {
      db.put(key(row), value(row));
    }
    try (FlushOptions flush = new FlushOptions()) {
      db.flush(flush);
    }
  }

  private static void read(RocksDB db) throws RocksDBException {
    for (int row = 0; row < ROWS; row++) {
      assertArrayEquals(value(row), db.get(key(row)));
    }
  }

  @ParameterizedTest
  @ValueSource(
      strings = {"", ",compressed:50%", ",secondary:4M", ",secondary:4M,compression:zstd"})
  void servesDatabaseLargerThanItself(String more) throws Exception {
    try (TalusCache cache = new TalusCache("talus://1M" + more);
        Options options = optionsWith(cache);
        RocksDB db = RocksDB.open(options, folder.toString())) {
      fill(db);
      read(db);
      read(db);
      assertTrue(Files.readString(folder.resolve("LOG")).contains("cache_name: TalusCache"));
      TalusStatistics statistics = cache.getStatistics();
      assertTrue(statistics.hits() > ROWS && statistics.evictions() > 0, statistics::toString);
      assertEquals(1 << 20, db.getLongProperty("rocksdb.block-cache-capacity"));
      if (!more.isEmpty()) {
        String tier = more.contains("secondary") ? "secondary" : "compressed";
        assertTrue(statistics.figures().get(tier + ".hits").longValue() > 0);
      }
    }
  }

  @Test
  void holdsRowsAndTheChargeOfMemtables() throws Exception {
    try (TalusCache cache = new TalusCache("talus://16M");
        TalusCache rows = new TalusCache("talus://8M");
        WriteBufferManager memtables = new WriteBufferManager(8 << 20, cache);
        Options options = optionsWith(cache).setRowCache(rows).setWriteBufferManager(memtables);
        RocksDB db = RocksDB.open(options, folder.toString())) {
      db.put(key(0), new byte[1 << 20]);
      assertTrue(cache.getPinnedUsage() >= 1 << 20);
      fill(db);
      read(db);
      read(db);
      assertEquals(ROWS, rows.getStatistics().hits());
      assertTrue(cache.getUsage() > cache.getPinnedUsage() + (1 << 20));
      cache.setCapacity(1 << 20);
      assertEquals(1 << 20, cache.getCapacity());
      assertThrows(TalusException.class, () -> cache.setCapacity(-1));
    }
  }

  /** The digits are the order in which the cache, memtables, options and database close. */
  @ParameterizedTest
  @ValueSource(strings = {"0123", "3210", "1302", "2031", "3012"})
  void closesInAnyOrder(String order) throws Exception {
    String uri = "talus://4M,snapshot:" + folder.resolve("snapshot");
    TalusCache cache = new TalusCache(uri);
    WriteBufferManager memtables = new WriteBufferManager(2 << 20, cache);
    Options options = optionsWith(cache).setWriteBufferManager(memtables);
    RocksDB db = RocksDB.open(options, folder.resolve("db").toString());
    fill(db);
    List<AutoCloseable> parts = List.of(cache, memtables, options, db);
    for (char digit : order.toCharArray()) {
      assertFalse(Files.exists(folder.resolve("snapshot")));
      if (db.isOwningHandle()) {
        read(db);
      }
      parts.get(digit - '0').close();
    }
    // The cache ended with its last user.
    assertTrue(Files.exists(folder.resolve("snapshot")));
    cache.close();
  }

  @Test
  void refusesCallsOnceClosed() throws Exception {
    TalusCache cache = new TalusCache("talus://1M");
    CountDownLatch reading = new CountDownLatch(100);
    CompletableFuture<?> reader =
        CompletableFuture.runAsync(
            () -> {
              while (cache.getStatistics().hits() + cache.getUsage() >= 0) {
                reading.countDown();
              }
            });
    reading.await();
    cache.close();
    Throwable cause = assertThrows(ExecutionException.class, reader::get).getCause();
    assertEquals("Talus: the cache is closed", cause.getMessage());
    assertThrows(IllegalStateException.class, cache::getPinnedUsage);
    assertThrows(IllegalStateException.class, cache::saveSnapshot);
  }

  @Test
  void snapshotWarmsTheNextCache() throws Exception {
    for (boolean warm : new boolean[] {false, true}) {
      try (TalusCache cache = new TalusCache("talus://8M,snapshot:" + folder.resolve("blocks"));
          Options options = optionsWith(cache);
          RocksDB db = RocksDB.open(options, folder.resolve("db").toString())) {
        if (!warm) {
          fill(db);
        }
        read(db);
        cache.saveSnapshot();
        Map<String, Number> figures = cache.getStatistics().figures();
        assertEquals(1L, figures.get("snapshot.saves"));
        assertEquals(warm, figures.get("snapshot.loaded_blocks").longValue() > 400);
      }
    }
  }

  @Test
  void failedSnapshotIsReported() throws IOException {
    Path gone = Files.createDirectory(folder.resolve("gone"));
    try (TalusCache cache = new TalusCache("talus://1M,snapshot:" + gone.resolve("blocks"))) {
      Files.delete(gone);
      String message = assertThrows(TalusException.class, cache::saveSnapshot).getMessage();
      assertTrue(message.contains("gone"), message);
      assertTrue(cache.getStatistics().problems().toString().contains("gone"));
    }
  }

  @Test
  void cachesWithOneNameAreOne() {
    try (TalusCache first = new TalusCache("talus://2M,name:größe🙂");
        TalusCache second = new TalusCache("talus://2M,name:größe🙂")) {
      first.setCapacity(3 << 20);
      assertEquals(3 << 20, second.getStatistics().capacityBytes());
      assertTrue(second.formatStatistics(TalusCache.Format.JSON).contains("\"größe🙂\""));
      assertTrue(second.formatStatistics(TalusCache.Format.PROMETHEUS).startsWith("# HELP"));
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {"talus://lots|lots", "talus://1M,numa:far|far", "8G|talus://", "''|talus://"})
  void badUriNamesItsCause(String uri, String cause) {
    String message = assertThrows(TalusException.class, () -> new TalusCache(uri)).getMessage();
    assertTrue(message.contains(cause), message);
  }

  /** Runs in a class loader that has its own RocksJava, and so its own native RocksDB. */
  public static final class OtherJob implements Callable<Long> {
    @Override
    public Long call() throws RocksDBException {
      try (TalusCache cache = new TalusCache("talus://4M,name:job");
          Options options = optionsWith(cache);
          RocksDB db = RocksDB.open(options, System.getProperty("job.folder"))) {
        fill(db);
        read(db);
        return cache.getStatistics().hits();
      }
    }
  }

  @Test
  void eachClassLoaderHasItsOwnCopy() throws Exception {
    URL[] path =
        List.of(TalusCache.class, RocksDB.class, OtherJob.class, Test.class).stream()
            .map(type -> type.getProtectionDomain().getCodeSource().getLocation())
            .toArray(URL[]::new);
    System.setProperty("job.folder", folder.toString());
    // One copy of Talus would refuse the name, since the capacities differ.
    try (TalusCache ours = new TalusCache("talus://1M,name:job");
        URLClassLoader loader = new URLClassLoader(path, ClassLoader.getPlatformClassLoader())) {
      Object job = loader.loadClass(OtherJob.class.getName()).getConstructor().newInstance();
      assertTrue((Long) ((Callable<?>) job).call() > ROWS / 2);
      assertEquals(0, ours.getStatistics().hits());
    }
  }
}
