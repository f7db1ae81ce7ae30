#pragma once

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace fdprice::detail {

/// For this object's lifetime, results below 1e-308 become zero on this thread. Far from a payoff,
/// values decay through that range, in which x86 processors are many times slower. With `flush`
/// false it restores IEEE arithmetic, for a user's callback.
class FlushSubnormals {
 public:
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;
#ifdef __SSE2__
  explicit FlushSubnormals(bool flush = true) {
    _MM_SET_FLUSH_ZERO_MODE(flush ? _MM_FLUSH_ZERO_ON : _MM_FLUSH_ZERO_OFF);
  }
  ~FlushSubnormals() { _MM_SET_FLUSH_ZERO_MODE(before_); }

 private:
  unsigned before_ = _MM_GET_FLUSH_ZERO_MODE();
#else
  explicit FlushSubnormals(bool /*flush*/ = true) {}
#endif
};

}  // namespace fdprice::detail
