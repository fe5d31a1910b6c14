package talus.kafka;

import java.lang.ref.Cleaner;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.kafka.common.config.ConfigDef;
import org.apache.kafka.common.config.ConfigException;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Options;
import org.rocksdb.WriteBufferManager;
import talus.TalusCache;
import talus.TalusException;

/**
 * Bounds the blocks, indexes, filters and memtables of all of an application's stores with one
 * Talus cache.
 *
 * <pre>
 * rocksdb.config.setter=talus.kafka.TalusConfigSetter
 * talus.cache=talus://4G
 * </pre>
 *
 * <p>Kafka Streams makes a setter for each store. A subclass can set further options.
 */
public class TalusConfigSetter implements RocksDBConfigSetter {
  /** The property that has the cache's URI. */
  public static final String CACHE_CONFIG = "talus.cache";

  /** The property that has the share of the capacity at which memtables are flushed. */
  public static final String MEMTABLE_SHARE_CONFIG = "talus.memtable.share";

  private static final ConfigDef PROPERTIES =
      new ConfigDef()
          .define(CACHE_CONFIG, ConfigDef.Type.STRING, ConfigDef.Importance.HIGH, "A Talus URI.")
          .define(
              MEMTABLE_SHARE_CONFIG,
              ConfigDef.Type.DOUBLE,
              0.25,
              ConfigDef.Range.between(0.01, 0.9),
              ConfigDef.Importance.LOW,
              "The share of the capacity at which memtables are flushed.");

  /** What the open stores of one application share. */
  private static final class Memory {
    final TalusCache cache;
    final WriteBufferManager memtables;
    int stores;

    Memory(String uri, double memtableShare) {
      try {
        cache = new TalusCache(uri);
      } catch (TalusException e) {
        throw new ConfigException(CACHE_CONFIG, uri, e.getMessage());
      }
      memtables = new WriteBufferManager((long) (memtableShare * cache.getCapacity()), cache);
    }
  }

  // By application and properties. Its monitor guards the stores' counts too.
  private static final Map<List<?>, Memory> OPEN = new HashMap<>();

  // Kafka Streams drops the setter of a store that fails to open, and never closes it.
  private static final Cleaner CLEANER = Cleaner.create();

  // Ends this setter's share of the Memory, once.
  private Cleaner.Cleanable use = () -> {};

  @Override
  public void setConfig(String storeName, Options options, Map<String, Object> configs) {
    Map<String, Object> properties = PROPERTIES.parse(configs);
    String uri = (String) properties.get(CACHE_CONFIG);
    double share = (Double) properties.get(MEMTABLE_SHARE_CONFIG);
    List<?> wanted =
        List.of(String.valueOf(configs.get(StreamsConfig.APPLICATION_ID_CONFIG)), uri, share);
    Memory memory;
    synchronized (OPEN) {
      memory = OPEN.computeIfAbsent(wanted, unused -> new Memory(uri, share));
      memory.stores++;
    }
    use = CLEANER.register(this, () -> leave(wanted));
    // Kafka's own table config, since its metrics ask that for the cache.
    BlockBasedTableConfig table = (BlockBasedTableConfig) options.tableFormatConfig();
    table.setBlockCache(memory.cache).setCacheIndexAndFilterBlocks(true);
    options.setTableFormatConfig(table);
    options.setWriteBufferManager(memory.memtables);
  }

  @Override
  public void close(String storeName, Options options) {
    use.clean();
  }

  private static void leave(List<?> key) {
    synchronized (OPEN) {
      Memory memory = OPEN.get(key);
      if (--memory.stores == 0) {
        OPEN.remove(key);
        memory.memtables.close();
        memory.cache.close();
      }
    }
  }
}
