"""Who meets whom, and the engines that carry a run out."""
