# RocksDB's make includes this file when ROCKSDB_PLUGINS has talus, and every
# CMake build reads its "talus_NAME += words" lines.
#
# RocksDB's CMake searches this file for plain assignments too. It must find the
# next line and no other.
talus_FUNC = talus_register_objects

# Calls within the library are direct, and only the public API leaves it.
talus_FLAGS += -fvisibility=hidden -fvisibility-inlines-hidden
talus_FLAGS += -fno-semantic-interposition -fno-plt

# RocksDB makes errors of warnings that Google's style does not avoid.
talus_IN_TREE_FLAGS += -Wno-shadow -Wno-error

# nodelete: Talus's thread-exit hooks outlive a dlclose.
talus_LDFLAGS += -lnuma -llz4 -lzstd -ldl -Wl,-z,nodelete

talus_HEADERS := $(patsubst plugin/talus/%,%,$(wildcard plugin/talus/*/include/talus/*.h))

# Not talus_CXXFLAGS, which would apply to all of RocksDB.
$(OBJ_DIR)/plugin/talus/%: CXXFLAGS += $(talus_FLAGS) $(talus_IN_TREE_FLAGS) \
  -Iplugin/talus -Iplugin/talus/engine/include -Iplugin/talus/plugin/include

talus_SOURCES += engine/cache/block_cache.cc
talus_SOURCES += engine/cache/block_cache_insert.cc
talus_SOURCES += engine/cache/block_cache_pins.cc
talus_SOURCES += engine/cache/block_cache_sweep.cc
talus_SOURCES += engine/cache/housekeeper.cc
talus_SOURCES += engine/cache/lane.cc
talus_SOURCES += engine/cache/thread_states.cc
talus_SOURCES += engine/estimate/estimator.cc
talus_SOURCES += engine/estimate/mini_cache.cc
talus_SOURCES += engine/index/fence.cc
talus_SOURCES += engine/index/hash_index.cc
talus_SOURCES += engine/index/thread_record.cc
talus_SOURCES += engine/memory/arena.cc
talus_SOURCES += engine/memory/chunk_heap.cc
talus_SOURCES += engine/memory/chunk_pool.cc
talus_SOURCES += engine/memory/heap.cc
talus_SOURCES += engine/memory/jemalloc_source.cc
talus_SOURCES += engine/memory/large_heap.cc
talus_SOURCES += engine/memory/line_pool.cc
talus_SOURCES += engine/memory/mapped_source.cc
talus_SOURCES += engine/memory/page_source.cc
talus_SOURCES += engine/memory/paged_array.cc
talus_SOURCES += engine/memory/topology.cc
talus_SOURCES += engine/policy/clocked_policy.cc
talus_SOURCES += engine/policy/file_table.cc
talus_SOURCES += engine/policy/history.cc
talus_SOURCES += engine/policy/lru_policy.cc
talus_SOURCES += engine/policy/policy_clock.cc
talus_SOURCES += engine/policy/recency_list.cc
talus_SOURCES += engine/policy/tiny_lfu_lane.cc
talus_SOURCES += engine/policy/tiny_lfu_policy.cc
talus_SOURCES += engine/store/block.cc
talus_SOURCES += engine/store/context.cc
talus_SOURCES += engine/store/core.cc
talus_SOURCES += engine/store/key_hash.cc
talus_SOURCES += engine/store/loads.cc
talus_SOURCES += engine/store/log.cc
talus_SOURCES += engine/store/ranking.cc
talus_SOURCES += engine/store/segment.cc
talus_SOURCES += engine/store/segment_reclaim.cc
talus_SOURCES += engine/store/snapshot_format.cc
talus_SOURCES += engine/store/store.cc
talus_SOURCES += engine/store/store_snapshot.cc
talus_SOURCES += engine/util/hash.cc
talus_SOURCES += engine/util/text.cc

talus_SOURCES += adapters/legacy/secondary_cache.cc
talus_SOURCES += adapters/legacy/talus_cache.cc
talus_SOURCES += adapters/talus_cache.cc
talus_SOURCES += adapters/tier/block_codec.cc
talus_SOURCES += adapters/tier/block_snapshot.cc
talus_SOURCES += adapters/tier/block_store.cc
talus_SOURCES += adapters/tier/foreign_tier.cc
talus_SOURCES += adapters/tier/own_tier.cc
talus_SOURCES += adapters/tier/secondary_cache.cc
talus_SOURCES += adapters/tier/secondary_cache_base.cc
talus_SOURCES += adapters/tier/snapshot_file.cc
talus_SOURCES += adapters/tier/tiering.cc
talus_SOURCES += adapters/tier/warm_restart.cc
talus_SOURCES += adapters/version.cc

talus_SOURCES += plugin/backends.cc
talus_SOURCES += plugin/c.cc
talus_SOURCES += plugin/option_values.cc
talus_SOURCES += plugin/options.cc
talus_SOURCES += plugin/registration.cc
talus_SOURCES += plugin/stats_format.cc
talus_SOURCES += plugin/stats_report.cc
talus_SOURCES += plugin/talus.cc
