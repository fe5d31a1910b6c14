// The native methods of TalusCache.java. As in RocksJava, a cache's handle is
// the address of a std::shared_ptr<Cache>. Text crosses as bytes of UTF-8,
// because JNI's strings have an encoding of their own.

#include <jni.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "plugin/no_throw.h"
#include "plugin/stats_report.h"
#include "rocksdb/advanced_cache.h"
#include "talus/talus.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Status;
using SharedCache = std::shared_ptr<ROCKSDB_NAMESPACE::Cache>;

SharedCache* FromHandle(jlong handle) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<SharedCache*>(handle);
}

// Null, with an exception pending, if the JVM is out of memory.
jbyteArray ToBytes(JNIEnv* env, std::string_view text) {
  const auto length = static_cast<jsize>(text.size());
  jbyteArray bytes = env->NewByteArray(length);
  if (bytes != nullptr) {
    env->SetByteArrayRegion(bytes, 0, length,
                            reinterpret_cast<const jbyte*>(text.data()));
  }
  return bytes;
}

// Runs `work`, and makes a TalusException of its failure.
template <typename Work>
void CallFromJava(JNIEnv* env, const Work& work) {
  const Status status = NoThrow(work);
  if (status.ok()) return;
  // A call that returns null leaves an exception of the JVM's own.
  jbyteArray message = ToBytes(env, MessageOf(status));
  if (message == nullptr) return;
  jclass type = env->FindClass("talus/TalusException");
  if (type == nullptr) return;
  jmethodID constructor = env->GetMethodID(type, "<init>", "([B)V");
  if (constructor == nullptr) return;
  if (jobject exception = env->NewObject(type, constructor, message)) {
    env->Throw(static_cast<jthrowable>(exception));
  }
}

template <typename Format>
jbyteArray StatsAs(JNIEnv* env, jlong handle, const Format& format) {
  jbyteArray text = nullptr;
  CallFromJava(env, [&] {
    Stats stats;
    Status status = GetStats(**FromHandle(handle), &stats);
    if (status.ok()) text = ToBytes(env, format(stats));
    return status;
  });
  return text;
}

// A name, a NUL, a value and a NUL, for each figure and then each problem.
std::string ListFigures(const Stats& stats) {
  std::string list;
  const auto add = [&](const std::string& name, const std::string& value) {
    list.append(name).append(1, '\0').append(value.c_str()).append(1, '\0');
  };
  const auto add_all = [&](const std::string& prefix,
                           const std::vector<StatFigure>& figures) {
    for (const StatFigure& figure : figures) {
      add(prefix + "." + std::string(figure.name), figure.value);
    }
  };
  for (const StatSection& section : ReportSections(stats)) {
    const std::string name(section.name);
    add_all(name, section.figures);
    for (const StatTable& table : section.tables) {
      for (const StatTable::Row& row : table.rows) {
        add_all(name + "." + std::string(table.name) + "." + row.label_value,
                row.figures);
      }
    }
  }
  for (const std::string& problem : stats.problems) add("problem", problem);
  return list;
}

}  // namespace
}  // namespace talus

extern "C" {

JNIEXPORT jlong JNICALL Java_talus_TalusCache_create(JNIEnv* env,
                                                     jclass /*type*/,
                                                     jbyteArray uri) {
  jlong handle = 0;
  talus::CallFromJava(env, [&] {
    const jsize length = env->GetArrayLength(uri);
    std::string text(length, '\0');
    env->GetByteArrayRegion(uri, 0, length,
                            reinterpret_cast<jbyte*>(text.data()));
    auto cache = std::make_unique<talus::SharedCache>();
    talus::Status status = talus::NewCacheFromString(text, cache.get());
    if (status.ok()) handle = reinterpret_cast<jlong>(cache.release());
    return status;
  });
  return handle;
}

JNIEXPORT void JNICALL Java_talus_TalusCache_release(JNIEnv* /*env*/,
                                                     jclass /*type*/,
                                                     jlong handle) {
  talus::FromHandle(handle)->reset();
}

JNIEXPORT void JNICALL Java_talus_TalusCache_free(JNIEnv* /*env*/,
                                                  jclass /*type*/,
                                                  jlong handle) {
  delete talus::FromHandle(handle);
}

JNIEXPORT jlong JNICALL Java_talus_TalusCache_capacity(JNIEnv* /*env*/,
                                                       jclass /*type*/,
                                                       jlong handle) {
  return static_cast<jlong>((*talus::FromHandle(handle))->GetCapacity());
}

JNIEXPORT void JNICALL Java_talus_TalusCache_resize(JNIEnv* env,
                                                    jclass /*type*/,
                                                    jlong handle, jlong bytes) {
  talus::CallFromJava(env, [&] {
    if (bytes < 0) {
      return talus::Status::InvalidArgument(
          "Talus: the capacity " + std::to_string(bytes) + " is negative");
    }
    (*talus::FromHandle(handle))->SetCapacity(static_cast<size_t>(bytes));
    return talus::Status::OK();
  });
}

JNIEXPORT jbyteArray JNICALL Java_talus_TalusCache_figures(JNIEnv* env,
                                                           jclass /*type*/,
                                                           jlong handle) {
  return talus::StatsAs(env, handle, talus::ListFigures);
}

JNIEXPORT jbyteArray JNICALL Java_talus_TalusCache_format(JNIEnv* env,
                                                          jclass /*type*/,
                                                          jlong handle,
                                                          jint format) {
  return talus::StatsAs(env, handle, [&](const talus::Stats& stats) {
    return FormatStats(stats, static_cast<talus::StatsFormat>(format));
  });
}

JNIEXPORT void JNICALL Java_talus_TalusCache_save(JNIEnv* env, jclass /*type*/,
                                                  jlong handle) {
  talus::CallFromJava(
      env, [&] { return talus::SaveSnapshot(**talus::FromHandle(handle)); });
}

}  // extern "C"
