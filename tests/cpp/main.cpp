// doctest's runner. `fdprice-tests --help` lists its options, such as --test-case="*sweep*".
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest.h>
