#pragma once

// Marks the public API. The library is compiled with hidden visibility, so
// nothing else leaves it.
#define TALUS_EXPORT __attribute__((visibility("default")))

// Marks a private class nested in a public one, which would be exported too.
#define TALUS_LOCAL __attribute__((visibility("hidden")))
