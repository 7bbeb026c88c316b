"""Samplers with loops, and their known answers."""

from fractions import Fraction


def knuth_yao(source):
    """Knuth and Yao's die: the nodes 0 to 6 toss a coin, and 7 to 12 are the faces."""
    children = [(1, 2), (3, 4), (5, 6), (1, 7), (8, 9), (10, 11), (2, 12)]
    node = 0
    while node < 7:
        source.state(node)
        node = children[node][source.bit()]
    return node - 6


def dice_roller(n):
    """Lumbroso's fast dice roller, as he writes it: one bit at a time."""

    def roll(source):
        size, value = 1, 0
        while True:
            source.state((size, value))
            size, value = 2 * size, 2 * value + source.bit()
            if size >= n:
                if value < n:
                    return value
                size, value = size - n, value - n

    return roll


def von_neumann(coin):
    def extract(source):
        while True:
            source.state("toss twice")
            first, second = coin(source), coin(source)
            if first != second:
                return first

    return extract


def quickselect(source, less):
    """The median of 0..4, with a random pivot. The oracle compares a pair."""
    items, rank = [3, 0, 4, 1, 2], 2
    while True:
        pivot = items.pop(source.below(len(items)))
        is_less = less.many([(item, pivot) for item in items])
        below = [item for item, answer in zip(items, is_less, strict=True) if answer]
        if rank == len(below):
            return pivot
        if rank < len(below):
            items = below
        else:
            items, rank = [item for item in items if item not in below], rank - len(below) - 1


def naive_shuffle(rng, n):
    cards = list(range(n))
    for i in range(n):
        j = rng.randrange(n)
        cards[i], cards[j] = cards[j], cards[i]
    return cards


def fisher_yates(source):
    cards = list(range(7))
    source.as_random().shuffle(cards)
    return cards


def ruin(start, goal, p=Fraction(1, 2)):
    def gamble(source):
        x = start
        while 0 < x < goal:
            source.state(x)
            x += 2 * source.bernoulli(p) - 1
        return x

    return gamble


def in_a_square(side):
    """A walk from (1, 2) until it meets the edge of a square."""

    def walk(source):
        x, y = 1, 2
        while 0 < x < side and 0 < y < side:
            source.state((x, y))
            dx, dy = ((0, 1), (1, 0), (0, -1), (-1, 0))[source.word(2)]
            x, y = x + dx, y + dy
        return x, y

    return walk


def streak(n):
    """Toss until n ones come in a row."""

    def toss(source):
        run = 0
        while run < n:
            source.state(run)
            run = run + 1 if source.bit() else 0
        return "done"

    return toss


def nand(size=20, stages=1):
    """NAND multiplexing, as in the PRISM suite. Are under 10% of the outputs wrong?"""
    stimulated, fault = Fraction(9, 10), Fraction(1, 50)

    def multiplex(source):
        ones = 0
        for unit in range(2 * stages + 1):
            left = right = ones
            ones = 0
            for gate in range(size):
                source.state((unit, gate, ones, left, right))
                if unit == 0:
                    x, y = source.bernoulli(stimulated), source.bernoulli(stimulated)
                else:
                    x, y = int(left > 0), source.bernoulli(Fraction(right, size - gate))
                    left, right = left - x, right - y
                ones += x * y if source.bernoulli(fault) else 1 - x * y
        return 10 * ones < size

    return multiplex
