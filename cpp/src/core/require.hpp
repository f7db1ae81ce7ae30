#pragma once

#include <locale>
#include <sstream>
#include <stdexcept>

namespace fdprice::detail {

template <class... Parts>
[[noreturn]] void throw_invalid_argument(const Parts&... parts) {
  std::ostringstream message;
  message.imbue(std::locale::classic());
  (message << ... << parts);
  throw std::invalid_argument(message.str());
}

/// Throws std::invalid_argument unless `condition` holds. The message is formatted only on failure.
template <class... Parts>
void require(bool condition, const Parts&... parts) {
  if (!condition) throw_invalid_argument(parts...);
}

}  // namespace fdprice::detail
