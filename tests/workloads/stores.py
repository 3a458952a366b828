"""Stores for the runner to drive."""

from sortedcontainers import SortedDict


class DictStore:
    """Keeps every call, as (method, key, argument)."""

    def __init__(self):
        self.data = SortedDict()
        self.calls = []

    def get(self, key):
        self.calls.append(("get", key, None))
        return self.data.get(key)

    def put(self, key, value):
        self.calls.append(("put", key, value))
        self.data[key] = value

    def delete(self, key):
        self.calls.append(("delete", key, None))
        self.data.pop(key, None)

    def scan(self, start, stop, limit):
        self.calls.append(("scan", start, limit))
        at = self.data.bisect_left(start)
        return [(key, self.data[key]) for key in self.data.islice(at, at + limit)]
