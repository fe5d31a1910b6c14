#include "plugin/background.h"

#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <thread>
#include <utility>

#include "plugin/no_throw.h"

namespace talus {
namespace {

sem_t fatal_signal_came;
// The id of the process in which the work of RunBeforeFatalSignal has yet to
// run, or 0. A child of fork has another id, and no thread to run it.
std::atomic<pid_t> process_with_last_work{0};

using SignalHandler = void (*)(int);

SignalHandler HandlerOf(int number) {
  struct sigaction action = {};
  sigaction(number, nullptr, &action);
  return action.sa_handler;
}

// Calls only what is safe in a handler. The interrupted thread may hold a lock
// that the work needs, which is why the wait has a limit.
void OnFatalSignal(int number) {
  // The host has since set a handler, which calls the one that it replaced.
  if (HandlerOf(number) != OnFatalSignal) return;
  const int saved_errno = errno;
  if (process_with_last_work == getpid()) sem_post(&fatal_signal_came);
  for (int i = 0; i < 200 && process_with_last_work == getpid(); ++i) {
    poll(nullptr, 0, /*timeout=*/10);
  }
  std::signal(number, SIG_DFL);
  std::raise(number);
  errno = saved_errno;
}

}  // namespace

ROCKSDB_NAMESPACE::Status StartBackgroundThread(const char* name,
                                                std::function<void()> work) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  ROCKSDB_NAMESPACE::Status status = NoThrow([&] {
    std::thread([name, work = std::move(work)] {
      pthread_setname_np(pthread_self(), name);
      work();
    }).detach();
    return ROCKSDB_NAMESPACE::Status::OK();
  });
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return status;
}

ROCKSDB_NAMESPACE::Status RunBeforeFatalSignal(std::function<void()> work) {
  sem_init(&fatal_signal_came, /*pshared=*/0, /*value=*/0);
  ROCKSDB_NAMESPACE::Status status =
      StartBackgroundThread("talus:exit", [work = std::move(work)] {
        while (sem_wait(&fatal_signal_came) != 0) continue;
        work();
        process_with_last_work = 0;
      });
  if (!status.ok()) return status;
  process_with_last_work = getpid();
  for (const int number : {SIGINT, SIGTERM, SIGABRT}) {
    if (HandlerOf(number) == SIG_DFL) std::signal(number, OnFatalSignal);
  }
  return status;
}

}  // namespace talus
