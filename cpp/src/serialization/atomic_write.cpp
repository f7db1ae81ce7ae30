#include "serialization/atomic_write.hpp"

#include <fstream>
#include <random>
#include <string>

#include "core/require.hpp"

namespace fdprice::detail {
namespace {

namespace fs = std::filesystem;

bool write_and_close(std::ofstream file, std::string_view contents) {
  file << contents;
  file.close();
  return file.good();
}

/// Unlike fs::canonical, accepts a link whose target does not exist. The links must have no cycle.
fs::path resolve_symlinks(fs::path path) {
  while (fs::is_symlink(path)) path = path.parent_path() / fs::read_symlink(path);
  return path;
}

}  // namespace

void write_atomically(const fs::path& path, std::string_view contents) {
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  require(fs::status_known(status), "cannot write ", path, ": ", error.message());
  if (fs::exists(status)) {
    // Append mode checks the write permission, which a rename ignores, and truncates nothing.
    std::ofstream existing(path, std::ios::binary | std::ios::app);
    require(existing.good(), "cannot write ", path);
    if (!fs::is_regular_file(status)) {
      require(write_and_close(std::move(existing), contents), "cannot write ", path);
      return;
    }
  }

  const fs::path target = resolve_symlinks(path);
  const fs::path temporary =
      target.parent_path() / (".fdprice-" + std::to_string(std::random_device()()) + ".tmp");
  std::ofstream file(temporary, std::ios::binary);
  // A file system without permissions reports an error here, and is still writable.
  if (fs::exists(status)) fs::permissions(temporary, status.permissions(), error);
  if (write_and_close(std::move(file), contents)) {
    fs::rename(temporary, target, error);
    if (!error) return;
  }
  fs::remove(temporary, error);
  throw_invalid_argument("cannot write ", path);
}

}  // namespace fdprice::detail
