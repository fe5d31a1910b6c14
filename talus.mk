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

talus_PATTERNS += engine/*/*.cc adapters/*.cc adapters/*/*.cc plugin/*.cc plugin/preload/*.cc
talus_SOURCES := $(patsubst plugin/talus/%,%,$(wildcard $(addprefix plugin/talus/,$(talus_PATTERNS))))

# Not talus_CXXFLAGS, which would apply to all of RocksDB.
$(OBJ_DIR)/plugin/talus/%: CXXFLAGS += $(talus_FLAGS) $(talus_IN_TREE_FLAGS) \
  -Iplugin/talus -Iplugin/talus/engine/include -Iplugin/talus/plugin/include
