"""A first look at files whose columns are not yet known: what they hold, and what each is likely to be."""
