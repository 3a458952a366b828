"""Reading users' text files. The commands share it; it is not a public interface."""
