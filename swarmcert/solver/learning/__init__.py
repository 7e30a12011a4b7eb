"""Values held in small networks: `network`, which learns by playing, and `fit`, which copies a solution."""
