#pragma once

// Marks the public API. The library is compiled with hidden visibility, so
// nothing else leaves it.
#define TALUS_EXPORT __attribute__((visibility("default")))
