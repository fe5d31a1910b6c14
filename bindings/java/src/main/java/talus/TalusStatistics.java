package talus;

import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * A cache's figures at one time, which docs/statistics.md describes. They are read while it works,
 * so they can disagree with each other by the operations in flight.
 */
public final class TalusStatistics {
  private final Map<String, Number> figures = new LinkedHashMap<>();
  private final List<String> problems = new ArrayList<>();

  /** Reads names and values, each ended by a NUL. */
  TalusStatistics(String list) {
    String[] words = list.split("\0", -1);
    for (int i = 0; i + 1 < words.length; i += 2) {
      String value = words[i + 1];
      if (words[i].equals("problem")) {
        problems.add(value);
      } else if (value.contains(".")) {
        figures.put(words[i], Double.valueOf(value));
      } else {
        figures.put(words[i], Long.parseUnsignedLong(value));
      }
    }
  }

  /** Returns the lookups that found their entry in the primary tier. */
  public long hits() {
    return primary("hits").longValue();
  }

  /** Returns the lookups that did not. */
  public long misses() {
    return primary("misses").longValue();
  }

  /** Returns hits over lookups, since the cache was made. */
  public double hitRatio() {
    return primary("hit_ratio").doubleValue();
  }

  /** Returns the entries that were removed for room. */
  public long evictions() {
    return primary("evictions").longValue();
  }

  /** Returns the capacity. */
  public long capacityBytes() {
    return primary("capacity_bytes").longValue();
  }

  /** Returns what is charged against the capacity, reservations included. */
  public long usageBytes() {
    return primary("usage_bytes").longValue();
  }

  /** Returns all the memory that the primary tier has from the system. */
  public long residentBytes() {
    return primary("resident_bytes").longValue();
  }

  /**
   * Returns every figure, as a {@code Long} or a {@code Double}, under a name such as {@code
   * primary.roles.data-block.hits} or {@code snapshot.saves}. A part that the cache lacks has none.
   */
  public Map<String, Number> figures() {
    return Collections.unmodifiableMap(figures);
  }

  /** Returns what the system refused, and why a snapshot failed; a sentence each. */
  public List<String> problems() {
    return Collections.unmodifiableList(problems);
  }

  @Override
  public String toString() {
    return "TalusStatistics" + figures + problems;
  }

  private Number primary(String name) {
    return figures.get("primary." + name);
  }
}
