package example;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.Random;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.VoidDeserializer;
import org.apache.kafka.common.serialization.VoidSerializer;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.TestInputTopic;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.TopologyTestDriver;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.apache.kafka.streams.state.Stores;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Cache;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;
import org.rocksdb.Statistics;
import org.rocksdb.TickerType;
import org.rocksdb.WriteBufferManager;
import talus.kafka.TalusConfigSetter;

/**
 * A Kafka Streams aggregation whose state is five times the cache, on Talus or on LRUCache. It
 * checks each total against a map, and prints the misses and the peak of resident memory.
 */
public final class Aggregation {
  private static final long CAPACITY = 32 << 20;
  private static final int USERS = 400_000;
  private static final int PROFILE_BYTES = 400;
  private static final int EVENTS = Integer.getInteger("events", 2_000_000);
  private static final int EVENTS_PER_RECORD = 50_000;

  private static final Statistics TICKERS = new Statistics();

  private Aggregation() {}

  /** Talus's setter, with RocksDB's counters on. */
  public static final class WithTalus extends TalusConfigSetter {
    @Override
    public void setConfig(String storeName, Options options, Map<String, Object> configs) {
      super.setConfig(storeName, options, configs);
      options.setStatistics(TICKERS);
    }
  }

  /** The same bounds on an LRUCache, with NewLRUCache's pool for indexes and hot blocks. */
  public static final class WithLru implements RocksDBConfigSetter {
    private static final Cache CACHE = new LRUCache(CAPACITY, -1, false, 0.5);
    private static final WriteBufferManager MEMTABLES = new WriteBufferManager(CAPACITY / 4, CACHE);

    @Override
    public void setConfig(String storeName, Options options, Map<String, Object> configs) {
      BlockBasedTableConfig table = (BlockBasedTableConfig) options.tableFormatConfig();
      options.setTableFormatConfig(table.setBlockCache(CACHE).setCacheIndexAndFilterBlocks(true));
      options.setWriteBufferManager(MEMTABLES);
      options.setStatistics(TICKERS);
    }

    @Override
    public void close(String storeName, Options options) {}
  }

  /**
   * Keeps a profile for each user, which starts with the total of the user's events. A record holds
   * many events, because the test driver flushes the stores after each record.
   */
  private static final class Profiles implements Processor<Void, byte[], Void, Void> {
    private final Map<Integer, Long> expected = new HashMap<>();
    private KeyValueStore<Integer, byte[]> store;

    @Override
    public void init(ProcessorContext<Void, Void> context) {
      store = context.getStateStore("profiles");
    }

    @Override
    public void process(Record<Void, byte[]> batch) {
      for (ByteBuffer events = ByteBuffer.wrap(batch.value()); events.hasRemaining(); ) {
        int user = events.getInt();
        long amount = events.getInt();
        byte[] old = store.get(user);
        ByteBuffer profile = ByteBuffer.wrap(old != null ? old : new byte[PROFILE_BYTES]);
        long total = profile.getLong(0) + amount;
        if (total != expected.merge(user, amount, Long::sum)) {
          throw new IllegalStateException("user " + user + " has a wrong total");
        }
        store.put(user, profile.putLong(0, total).array());
      }
    }
  }

  private static Topology topology() {
    return new Topology()
        .addSource("source", new VoidDeserializer(), new ByteArrayDeserializer(), "events")
        .addProcessor("aggregate", Profiles::new, "source")
        .addStateStore(
            Stores.keyValueStoreBuilder(
                    Stores.persistentKeyValueStore("profiles"),
                    Serdes.Integer(),
                    Serdes.ByteArray())
                // The test driver would keep the changelog in memory.
                .withLoggingDisabled(),
            "aggregate");
  }

  /** Takes a folder for the state, and "talus" or "lru". */
  public static void main(String[] arguments) throws IOException {
    String choice = arguments[1];
    Properties properties = new Properties();
    properties.put(StreamsConfig.APPLICATION_ID_CONFIG, "example");
    properties.put(StreamsConfig.STATE_DIR_CONFIG, arguments[0]);
    properties.put(
        StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG,
        Map.of("talus", WithTalus.class, "lru", WithLru.class).get(choice));
    properties.put("talus.cache", "talus://" + CAPACITY);

    try (TopologyTestDriver driver = new TopologyTestDriver(topology(), properties)) {
      TestInputTopic<Void, byte[]> topic =
          driver.createInputTopic("events", new VoidSerializer(), new ByteArraySerializer());
      Random random = new Random(1);
      for (int event = 0; event < USERS + EVENTS; ) {
        ByteBuffer batch = ByteBuffer.allocate(8 * EVENTS_PER_RECORD);
        for (; batch.hasRemaining(); event++) {
          // After one event each, a user's chance falls as 1/rank.
          long rank = event < USERS ? event : (long) Math.pow(USERS, random.nextDouble());
          batch.putInt((int) (rank * 7919 % USERS)).putInt(random.nextInt(100));
        }
        topic.pipeInput(batch.array());
      }
    }
    String status = Files.readString(Path.of("/proc/self/status"));
    // Compaction's reads insert nothing, so this count leaves them out.
    System.out.printf(
        "%s: %d misses, peak %s%n",
        choice,
        TICKERS.getTickerCount(TickerType.BLOCK_CACHE_ADD),
        status.replaceAll("(?s).*VmHWM:\\s*([^\n]*).*", "$1"));
  }
}
