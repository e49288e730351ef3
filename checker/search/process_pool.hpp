// Child processes that answer requests. The machine has one state for each process, so schedules can run side
// by side only in several.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace smr::detail::check {

class process_pool {
 public:
  using server = std::function<std::string(const std::string& request)>;

  // Forks the children, each of which calls `prepare()` once. The caller must have no other threads.
  process_pool(unsigned children, const std::function<void()>& prepare, const server& answer);
  process_pool(const process_pool&) = delete;
  process_pool& operator=(const process_pool&) = delete;
  ~process_pool();

  // Requests are handed out in the order of their tickets, whenever answer_to() finds a child idle.
  void submit(std::uint64_t ticket, std::string request) { waiting_[ticket] = std::move(request); }
  // Throws std::runtime_error if a child has died.
  std::string answer_to(std::uint64_t ticket);
  // Withdraws every request, so that their tickets can be used again.
  void cancel_all();

 private:
  struct child {
    pid_t id;
    int socket;
    bool is_busy = false;
    std::optional<std::uint64_t> ticket;  // Empty if the request was withdrawn.
  };

  void hand_out();
  void collect();

  std::vector<child> children_;
  std::map<std::uint64_t, std::string> waiting_;
  std::map<std::uint64_t, std::string> answers_;
};

}  // namespace smr::detail::check
