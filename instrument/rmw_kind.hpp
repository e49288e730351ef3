// The kinds of atomic read-modify-write, other than compare-and-swap.
#pragma once

namespace smr::detail::instrument {

__extension__ using wide = unsigned __int128;

enum class change { set, add, bit_and, bit_or, bit_xor, bit_nand };

template <class Word>
Word changed(Word value, change how, Word operand) {
  if (how == change::add) return value + operand;
  if (how == change::bit_and) return value & operand;
  if (how == change::bit_or) return value | operand;
  if (how == change::bit_nand) return ~(value & operand);
  return how == change::bit_xor ? value ^ operand : operand;
}

}  // namespace smr::detail::instrument
