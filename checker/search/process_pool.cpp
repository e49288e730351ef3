#include "checker/search/process_pool.hpp"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <iostream>
#include <stdexcept>
#include <system_error>

namespace smr::detail::check {
namespace {

// Calls `transfer(data, bytes)` until all the bytes have gone through, or the other side has.
bool transfer_all(auto* data, std::size_t bytes, const auto& transfer) {
  while (bytes != 0) {
    const ssize_t done = transfer(data, bytes);
    if (done < 0 && errno == EINTR) continue;
    if (done <= 0) return false;
    data += done;
    bytes -= static_cast<std::size_t>(done);
  }
  return true;
}

// A message is its length, and then its bytes.
bool send_message(int socket, const std::string& message) {
  const std::size_t length = message.size();
  const std::string whole = std::string(reinterpret_cast<const char*>(&length), sizeof length) + message;
  return transfer_all(whole.data(), whole.size(), [socket](const char* data, std::size_t bytes) {
    return send(socket, data, bytes, MSG_NOSIGNAL);
  });
}

std::optional<std::string> receive_message(int socket) {
  const auto receive = [socket](char* data, std::size_t bytes) { return read(socket, data, bytes); };
  std::size_t length = 0;
  if (!transfer_all(reinterpret_cast<char*>(&length), sizeof length, receive)) return std::nullopt;
  std::string message(length, '\0');
  if (!transfer_all(message.data(), length, receive)) return std::nullopt;
  return message;
}

[[noreturn]] void serve(int socket, const std::function<void()>& prepare,
                        const process_pool::server& answer) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    prepare();
    while (const std::optional<std::string> request = receive_message(socket)) {
      const std::string reply = answer(*request);
      std::fflush(stdout);  // The pair may have printed something.
      send_message(socket, reply);
    }
  } catch (const std::exception& error) {
    std::cerr << "check: " << error.what() << '\n';
  }
  _exit(0);
}

[[noreturn]] void throw_child_died() {
  throw std::runtime_error("a process that runs schedules has died; was there enough memory?");
}

}  // namespace

process_pool::process_pool(unsigned children, const std::function<void()>& prepare, const server& answer) {
  while (children_.size() < children) {
    std::array<int, 2> ends{};
    const pid_t id = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0 ? fork() : -1;
    if (id < 0) throw std::system_error(errno, std::generic_category(), "cannot start a process; lower JOBS");
    close(ends[id == 0 ? 0 : 1]);
    if (id == 0) serve(ends[1], prepare, answer);
    children_.push_back({id, ends[0]});
  }
}

process_pool::~process_pool() {
  for (const child& each : children_) kill(each.id, SIGKILL);
  for (const child& each : children_) {
    waitpid(each.id, nullptr, 0);
    close(each.socket);
  }
}

std::string process_pool::answer_to(std::uint64_t ticket) {
  for (hand_out(); !answers_.contains(ticket); hand_out()) collect();
  return std::move(answers_.extract(ticket).mapped());
}

void process_pool::cancel_all() {
  waiting_.clear();
  answers_.clear();
  for (child& each : children_) each.ticket.reset();
}

void process_pool::hand_out() {
  for (child& each : children_) {
    if (each.is_busy || waiting_.empty()) continue;
    const auto first = waiting_.extract(waiting_.begin());
    if (!send_message(each.socket, first.mapped())) throw_child_died();
    each.is_busy = true;
    each.ticket = first.key();
  }
}

// Waits for at least one answer, or for a signal.
void process_pool::collect() {
  std::vector<pollfd> sockets;
  sockets.reserve(children_.size());
  for (const child& each : children_) sockets.push_back({each.socket, POLLIN, 0});
  if (poll(sockets.data(), sockets.size(), -1) < 0) return;
  for (std::size_t i = 0; i < sockets.size(); ++i) {
    if (sockets[i].revents == 0) continue;
    std::optional<std::string> answer = receive_message(sockets[i].fd);
    if (!answer) throw_child_died();
    children_[i].is_busy = false;
    if (const std::optional<std::uint64_t> ticket = children_[i].ticket)
      answers_[*ticket] = std::move(*answer);
  }
}

}  // namespace smr::detail::check
