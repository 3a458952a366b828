"""A run that is small enough to work out on paper.

Seven flushes of one 1,000-byte record each are followed by a get of each key, and by two misses.
`bigtable` merges once it is past k files, until each is larger than all the newer ones together:

    k   kB merged at each step   in all   last stack   probes of the 9 reads
    1   1 2 3 4 5 6 7            28       [7]          9
    2   1 1 3 1 2 6 1            15       [6, 1]       6×2 + 1 + 2×2 = 17
    3   1 1 1 4 1 1 3            12       [4, 3]       4×2 + 3 + 2×2 = 15

At best, k=2 writes two flushes once, three twice and two three times, which is 14 kB. And k=3
writes three once and four twice, which is 11 kB.
"""


def arguments(folder):
    hits = [f"get,k{number},998" for number in range(7)]
    path = folder / "seven.csv"
    path.write_text("\n".join(["op,key,size", *hits, "get,absent,", "get,missing,"]))
    return [path, "-p", "preload=true", "--memtable-bytes", 1000]


def table_rows(result, policy):
    """The cells of each printed row of a policy whose name starts so."""
    lines = result.out.decode().splitlines()
    return [line.split() for line in lines if line.startswith(f" {policy}")]
