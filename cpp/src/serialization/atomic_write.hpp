#pragma once

#include <filesystem>
#include <string_view>

namespace fdprice::detail {

/// Writes `contents` to a temporary file in the directory of `path` and renames it to `path`, so a
/// failure leaves an existing file unchanged. Follows symbolic links and keeps the file's
/// permissions. A pipe or a device is written directly. Throws std::invalid_argument on failure.
void write_atomically(const std::filesystem::path& path, std::string_view contents);

}  // namespace fdprice::detail
