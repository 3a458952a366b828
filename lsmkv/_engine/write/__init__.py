"""From a put to a committed table: the writer, the steps and their history."""
