package talus.kafka;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTimeoutPreemptively;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.TestInputTopic;
import org.apache.kafka.streams.TopologyTestDriver;
import org.apache.kafka.streams.kstream.KGroupedStream;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.InfoLogLevel;
import org.rocksdb.Options;
import talus.TalusCache;
import talus.TalusException;

class TalusConfigSetterTest {
  @TempDir Path folder;

  /** Kafka Streams logs only errors. */
  public static final class Logging extends TalusConfigSetter {
    @Override
    public void setConfig(String storeName, Options options, Map<String, Object> configs) {
      super.setConfig(storeName, options, configs);
      options.setInfoLogLevel(InfoLogLevel.INFO_LEVEL);
    }
  }

  private TopologyTestDriver start(String uri) {
    Properties properties = new Properties();
    properties.put(StreamsConfig.APPLICATION_ID_CONFIG, "test");
    properties.put(StreamsConfig.STATE_DIR_CONFIG, folder.toString());
    properties.put(StreamsConfig.DEFAULT_KEY_SERDE_CLASS_CONFIG, Serdes.StringSerde.class);
    properties.put(StreamsConfig.DEFAULT_VALUE_SERDE_CLASS_CONFIG, Serdes.StringSerde.class);
    properties.put(StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG, Logging.class);
    if (uri != null) {
      properties.put(TalusConfigSetter.CACHE_CONFIG, uri);
    }
    StreamsBuilder builder = new StreamsBuilder();
    KGroupedStream<String, String> events = builder.<String, String>stream("in").groupByKey();
    events.reduce(String::concat, Materialized.as("joined"));
    events
        .windowedBy(TimeWindows.ofSizeWithNoGrace(Duration.ofMinutes(1)))
        .count(Materialized.as("windows"));
    return new TopologyTestDriver(builder.build(), properties);
  }

  @Test
  void allStoresShareOneCache() throws Exception {
    String uri = "talus://16M,name:streams";
    try (TopologyTestDriver driver = start(uri);
        TalusCache cache = new TalusCache(uri)) {
      TestInputTopic<String, String> in =
          driver.createInputTopic("in", new StringSerializer(), new StringSerializer());
      // Over enough time to open several segments of the window store.
      for (int i = 0; i < 900; i++) {
        in.pipeInput("key" + i % 300, (i + ",").repeat(4000), i * 200L);
      }
      for (int key = 0; key < 300; key++) {
        String expected = "";
        for (int i = key; i < 900; i += 300) {
          expected += (i + ",").repeat(4000);
        }
        assertEquals(expected, driver.getKeyValueStore("joined").get("key" + key));
      }

      List<Path> logs;
      try (Stream<Path> files = Files.walk(folder)) {
        logs = files.filter(file -> file.endsWith("LOG")).collect(Collectors.toList());
      }
      assertTrue(logs.size() >= 2, logs::toString);
      for (Path log : logs) {
        assertTrue(Files.readString(log).contains("cache_name: TalusCache"), log::toString);
      }
      for (String role : List.of("data-block", "index-block", "filter-block")) {
        String name = "primary.roles." + role + ".hits";
        assertTrue(cache.getStatistics().figures().get(name).longValue() > 0, name);
      }
      assertTrue(cache.getPinnedUsage() >= 256 << 10, "memtables are charged");
      assertTrue(cache.getUsage() <= 16 << 20);

      // Kafka's metrics count a shared cache once for each store, not for each segment.
      List<String> capacities =
          driver.metrics().values().stream()
              .filter(metric -> metric.metricName().name().equals("block-cache-capacity"))
              .map(metric -> metric.metricValue().toString())
              .collect(Collectors.toList());
      assertEquals(List.of("16777216", "16777216"), capacities);
    }
    // The last store released the cache, so its name is free for other options.
    try (TalusCache next = new TalusCache("talus://1M,name:streams")) {
      assertEquals(0, next.getStatistics().hits());
    }
  }

  @Test
  void setterThatIsNeverClosedLetsTheCacheGo() throws Exception {
    String uri = "talus://1M,name:dropped";
    try (Options options = new Options().setTableFormatConfig(new BlockBasedTableConfig())) {
      new TalusConfigSetter().setConfig("store", options, Map.of("talus.cache", uri));
    }
    // The name can have other options only once the first cache has ended.
    assertTimeoutPreemptively(
        Duration.ofSeconds(60),
        () -> {
          while (!canOpen("talus://2M,name:dropped")) {
            System.gc();
          }
        });
  }

  private static boolean canOpen(String uri) {
    try (TalusCache cache = new TalusCache(uri)) {
      return true;
    } catch (TalusException e) {
      return false;
    }
  }

  @ParameterizedTest
  @CsvSource({",Missing required configuration \"talus.cache\"", "talus://lots,'lots'"})
  void badPropertyIsNamed(String uri, String cause) {
    StringWriter trace = new StringWriter();
    assertThrows(RuntimeException.class, () -> start(uri)).printStackTrace(new PrintWriter(trace));
    assertTrue(trace.toString().contains(cause), trace::toString);
    assertTrue(trace.toString().contains("talus.cache"), trace::toString);
  }
}
