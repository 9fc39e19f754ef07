from ._key import hierarchical_key as hierarchical_key
