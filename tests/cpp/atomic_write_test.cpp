#include "serialization/atomic_write.hpp"

#include <fstream>
#include <random>
#include <sstream>

#include "check.hpp"

#ifdef __linux__
#include <sys/resource.h>

#include <csignal>
#endif

namespace fdprice::testing {
namespace {

namespace fs = std::filesystem;
using detail::write_atomically;

class TemporaryDirectory {
 public:
  TemporaryDirectory() { fs::create_directory(path_); }
  TemporaryDirectory(const TemporaryDirectory&) = delete;
  TemporaryDirectory& operator=(const TemporaryDirectory&) = delete;
  ~TemporaryDirectory() {
    std::error_code error;
    fs::remove_all(path_, error);
  }

  fs::path operator/(const char* name) const { return path_ / name; }
  [[nodiscard]] std::ptrdiff_t count_files() const {
    return std::distance(fs::directory_iterator(path_), fs::directory_iterator());
  }

 private:
  fs::path path_ =
      fs::temp_directory_path() / ("fdprice-" + std::to_string(std::random_device()()));
};

std::string read_text(const fs::path& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

TEST_CASE("test_write_atomically_creates_and_replaces_file") {
  const TemporaryDirectory directory;
  write_atomically(directory / "file", "old contents");
  write_atomically(directory / "file", "new");
  CHECK(read_text(directory / "file") == "new");
  CHECK_INVALID_ARGUMENT("cannot write", write_atomically(directory / "missing/file", "new"));
  CHECK(directory.count_files() == 1);
}

#ifdef __linux__
TEST_CASE("test_write_atomically_follows_symlink_and_keeps_permissions") {
  const TemporaryDirectory directory;
  const fs::perms owner_only = fs::perms::owner_read | fs::perms::owner_write;
  fs::create_symlink("file", directory / "link");
  write_atomically(directory / "link", "old");
  fs::permissions(directory / "file", owner_only);
  write_atomically(directory / "link", "new");
  CHECK(fs::is_symlink(directory / "link"));
  CHECK(read_text(directory / "file") == "new");
  CHECK(fs::status(directory / "file").permissions() == owner_only);
}

TEST_CASE("test_write_atomically_keeps_old_file_on_failure") {
  const TemporaryDirectory directory;
  write_atomically(directory / "file", "old");
  rlimit original{};
  getrlimit(RLIMIT_FSIZE, &original);
  const rlimit lowered{.rlim_cur = 8, .rlim_max = original.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &lowered);
  CHECK_INVALID_ARGUMENT("cannot write", write_atomically(directory / "file", "more than 8 bytes"));
  setrlimit(RLIMIT_FSIZE, &original);
  static_cast<void>(std::signal(SIGXFSZ, handler));
  CHECK(read_text(directory / "file") == "old");
  CHECK(directory.count_files() == 1);
}
#endif

}  // namespace
}  // namespace fdprice::testing
