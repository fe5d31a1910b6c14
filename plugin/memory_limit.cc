#include "plugin/memory_limit.h"

#include <fstream>
#include <sstream>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/util/text.h"

namespace talus {
namespace {

// A line of /proc/self/mountinfo for a hierarchy that can limit memory.
struct CgroupMount {
  bool v2 = false;
  // The cgroup that appears at the mount point.
  std::string top;
  std::string mount_point;
};

bool ListsMemory(const std::string& controllers) {
  return ("," + controllers + ",").find(",memory,") != std::string::npos;
}

// mountinfo writes a space, a tab, a newline or a backslash as in "\040".
std::string UnescapeOctal(std::string_view text) {
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    const auto code = text[i] == '\\' ? ParseUnsigned(text.substr(i + 1, 3), 8)
                                      : std::nullopt;
    plain += code ? static_cast<char>(*code) : text[i];
    if (code) i += 3;
  }
  return plain;
}

std::vector<CgroupMount> ReadCgroupMounts(const std::string& root) {
  std::vector<CgroupMount> mounts;
  std::ifstream file(root + "/proc/self/mountinfo");
  for (std::string line; std::getline(file, line);) {
    std::istringstream fields(line);
    std::string skipped, top, mount_point, type, options;
    fields >> skipped >> skipped >> skipped >> top >> mount_point;
    while (fields >> skipped && skipped != "-") continue;
    fields >> type >> skipped >> options;
    if (type == "cgroup2" || (type == "cgroup" && ListsMemory(options))) {
      mounts.push_back(
          {type == "cgroup2", UnescapeOctal(top), UnescapeOctal(mount_point)});
    }
  }
  return mounts;
}

// The process's cgroup relative to the mount point, such as "/a/b" or "". Empty
// if the mount does not show it.
std::optional<std::string> OwnCgroupUnder(const CgroupMount& mount,
                                          const std::string& root) {
  std::ifstream file(root + "/proc/self/cgroup");
  for (std::string id, controllers, path;
       std::getline(file, id, ':') && std::getline(file, controllers, ':') &&
       std::getline(file, path);) {
    if (mount.v2 ? id != "0" : !ListsMemory(controllers)) continue;
    const std::string top = mount.top == "/" ? "" : mount.top;
    if (path == "/") path.clear();
    if ((path + "/").rfind(top + "/", 0) != 0) break;
    path.erase(0, top.size());
    // A process that has left its cgroup namespace.
    if ((path + "/").rfind("/../", 0) == 0) break;
    return path;
  }
  return std::nullopt;
}

// Lowers `least` to the number that follows the word `key` in the file, or
// starts it. "max" and a missing file are no limit.
void LowerTo(const std::string& path, std::string_view key, size_t unit,
             std::optional<MemoryLimit>* least) {
  std::ifstream file(path);
  std::string word;
  while (!key.empty() && file >> word && word != key) continue;
  if (!(file >> word)) return;
  const auto number = ParseUnsigned(word);
  if (number && (!*least || *number * unit < (*least)->bytes)) {
    *least = MemoryLimit{*number * unit, path};
  }
}

}  // namespace

std::optional<MemoryLimit> ReadMemoryLimit(const std::string& root) {
  std::optional<MemoryLimit> least;
  LowerTo(root + "/proc/meminfo", "MemTotal:", 1024, &least);
  // Cgroup v1 says "no limit" with a huge number, so this must come first.
  if (!least) return least;
  for (const CgroupMount& mount : ReadCgroupMounts(root)) {
    std::optional<std::string> cgroup = OwnCgroupUnder(mount, root);
    while (cgroup) {
      const std::string folder = root + mount.mount_point + *cgroup;
      if (mount.v2) {
        LowerTo(folder + "/memory.max", "", 1, &least);
        LowerTo(folder + "/memory.high", "", 1, &least);
      } else {
        LowerTo(folder + "/memory.limit_in_bytes", "", 1, &least);
        // This also knows the ancestors that a container cannot see.
        LowerTo(folder + "/memory.stat", "hierarchical_memory_limit", 1,
                &least);
      }
      if (cgroup->empty()) break;
      cgroup->erase(cgroup->rfind('/'));
    }
  }
  return least;
}

const std::optional<MemoryLimit>& ProcessMemoryLimit() {
  // Never destroyed, because a cache may outlive static destructors.
  static const auto* const limit = new auto(ReadMemoryLimit(""));
  return *limit;
}

}  // namespace talus
