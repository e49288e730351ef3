// Which sanitizer this build has, in the words of either compiler.
#pragma once

#if defined(__has_feature)
#define SMR_CLANG_HAS(feature) __has_feature(feature)
#else
#define SMR_CLANG_HAS(feature) 0
#endif

#if defined(__SANITIZE_THREAD__) || SMR_CLANG_HAS(thread_sanitizer)
#define SMR_THREAD_SANITIZER 1
#endif

#if defined(__SANITIZE_ADDRESS__) || SMR_CLANG_HAS(address_sanitizer)
#define SMR_ADDRESS_SANITIZER 1
#elif defined(SMR_THREAD_SANITIZER) || defined(__SANITIZE_HWADDRESS__) || SMR_CLANG_HAS(memory_sanitizer) || \
    SMR_CLANG_HAS(hwaddress_sanitizer)
#define SMR_OTHER_SANITIZER 1
#endif

namespace smr::detail {

// Whether operations pay for looking out for misuse that would void their protection.
#if defined(SMR_ADDRESS_SANITIZER)
constexpr bool checks_for_misuse = true;
#else
constexpr bool checks_for_misuse = false;
#endif

}  // namespace smr::detail
