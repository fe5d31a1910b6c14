package example;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;
import org.rocksdb.RocksDBException;
import talus.TalusCache;
import talus.TalusStatistics;

/** Runs a database that is five times its cache, and checks every read against a map. */
public final class Database {
  private static final int ROWS = 100_000;

  private Database() {}

  /** Takes the database's folder. */
  public static void main(String[] arguments) throws RocksDBException {
    try (TalusCache cache = new TalusCache("talus://8M");
        Options options =
            new Options()
                .setCreateIfMissing(true)
                .setWriteBufferSize(4 << 20)
                .setTableFormatConfig(new BlockBasedTableConfig().setBlockCache(cache));
        RocksDB db = RocksDB.open(options, arguments[0])) {
      Random random = new Random(1);
      Map<Integer, byte[]> expected = new HashMap<>();
      for (int i = 0; i < 3 * ROWS; i++) {
        int row = i < ROWS ? i : random.nextInt(ROWS);
        byte[] key = ByteBuffer.allocate(4).putInt(row).array();
        if (!Arrays.equals(db.get(key), expected.get(row))) {
          throw new IllegalStateException("row " + row + " has a wrong value");
        }
        if (i < ROWS || i % 10 == 0) {
          byte[] value = new byte[400];
          random.nextBytes(value);
          db.put(key, value);
          expected.put(row, value);
        }
      }
      TalusStatistics figures = cache.getStatistics();
      System.out.printf("Talus: %d hits, %d evictions%n", figures.hits(), figures.evictions());
    }
  }
}
