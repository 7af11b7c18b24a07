"""One file for each kind of ambiguity set, whose `CHECKS` has a function for each of its words.

A check takes a `Fact`. It returns the relative miss of a word that is a statement (zero if the fact
holds), or the value of a word that is a term in a relation.
"""
