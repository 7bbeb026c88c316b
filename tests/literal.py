"""Each variant's rows, written out word by word from its definition, for tests to compare with."""

import math


def literal_rows(variant, samples, q, d, source):
    """Return rows[level][i], a list of words."""
    if variant == "toeplitz":
        return _toeplitz(samples, q, d, source)
    levels = []
    for level, count in enumerate(samples):

        def read(rows, level=level):
            if variant == "classical":
                return [[source.word(64) >> 12 for _ in range(d << level)] for _ in range(rows)]
            return [[source.word(q) for _ in range(d << level)] for _ in range(rows)]

        def add(rows, constant):
            return [(sum(words) + constant) % 2**q for words in zip(*rows, strict=True)]

        if variant == "bakhvalov":
            n = math.ceil(math.sqrt(count))
            g = read(2 * n)
            levels.append([add([g[i // n], g[n + i % n]], 1) for i in range(count)])
        elif variant == "bakhvalov-log" and count > 1:
            n = math.ceil(math.log2(count))
            g = read(2 * n)
            levels.append(
                [add([g[2 * j + (i >> j & 1)] for j in range(n)], n - 1) for i in range(count)]
            )
        else:
            levels.append(read(count))
    return levels


def _toeplitz(samples, q, d, source):
    n, longest = math.ceil(math.log2(sum(samples))), q * d << len(samples) - 1
    a = source.word(longest)
    s = source.word(longest + n - 1) if n else 0
    levels, g = [], 0
    for level, count in enumerate(samples):
        rows = []
        for _ in range(count):
            row = a
            for b in range(n):
                row ^= (s >> (n - 1 - b)) * (g >> b & 1)
            rows.append([row >> (longest - q * (k + 1)) & (2**q - 1) for k in range(d << level)])
            g += 1
        levels.append(rows)
    return levels
