"""A result as a person looks at it: in words, in a notebook, and as a page with figures."""
