// A string literal as a template argument.
#pragma once

#include <cstddef>
#include <string_view>

// The text of a macro's value, such as the name of a header's class.
#define SMR_QUOTE(text) #text
#define SMR_NAME(macro) SMR_QUOTE(macro)

namespace smr::detail {

template <std::size_t Size>
struct fixed_string {
  char text[Size]{};

  constexpr fixed_string(const char (&literal)[Size]) {
    for (std::size_t i = 0; i < Size; ++i) text[i] = literal[i];
  }
  [[nodiscard]] constexpr std::string_view view() const { return {text, Size - 1}; }
};

}  // namespace smr::detail
