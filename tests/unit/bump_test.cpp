// The memory that the bump allocator reserves.
#include "allocators/bump.hpp"

#include <gtest/gtest.h>

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

namespace {

constexpr std::size_t megabyte = std::size_t{1} << 20;

// What /proc/self/smaps says under this heading about the mapping that holds `address`.
std::string mapping_property(const void* address, const std::string& heading) {
  const auto wanted = reinterpret_cast<std::uintptr_t>(address);
  std::ifstream maps("/proc/self/smaps");
  bool inside = false;
  for (std::string line; std::getline(maps, line);) {
    std::uintptr_t start = 0;
    std::uintptr_t end = 0;
    char dash = 0;
    if (std::istringstream(line) >> std::hex >> start >> dash >> end && dash == '-')
      inside = start <= wanted && wanted < end;
    else if (inside && line.starts_with(heading))
      return line.substr(heading.size());
  }
  return {};
}

bool asks_for_huge_pages(const void* address) {
  return mapping_property(address, "VmFlags:").find(" hg") != std::string::npos;
}

TEST(Bump, ReservesResidentMemoryThatStartsOnAHugePage) {
  if (!std::filesystem::exists("/sys/kernel/mm/transparent_hugepage"))
    GTEST_SKIP() << "this kernel has no transparent huge pages";
  smr::bump allocator;
  const void* before = allocator.allocate(64);
  allocator.reserve(5 * megabyte);
  const void* reserved = allocator.allocate(64);

  EXPECT_TRUE(asks_for_huge_pages(reserved));
  EXPECT_FALSE(asks_for_huge_pages(before));
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(reserved) % (2 * megabyte), 64U);
  EXPECT_GE(std::stoul(mapping_property(reserved, "Rss:")), 5 * 1024U);
  EXPECT_EQ(allocator.spare_bytes(), 5 * megabyte - 64);
  EXPECT_EQ(allocator.used_bytes(), 128U);
}

}  // namespace
