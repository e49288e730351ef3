"""The names of structures, schemes and allocators, in our spelling, Setbench's and the papers'."""

import re
from collections.abc import Collection

from ..formats.text import unknown

# Spellings that differ by more than case and punctuation. 'NBR+', 'nbrplus' and 'hmlist' need no entry.
_ALIASES = {
    "ds": {
        "guerraoui_ext_bst_ticket": "dgt_tree", "dgt": "dgt_tree",
        "brown_ext_abtree_lf": "abtree",
        "brown_ext_chromatic_lf": "chromatic_tree",
        "bronson_pext_bst_occ": "occ_tree",
        "natarajan_ext_bst_lf": "nm_tree",
        "hm_hashtable": "hash_map",
        "herlihy_lazylist": "lazy_list",
        "_dummy1_noop": "noop",
    },
    "reclaimer": {
        "leaky": "none",
        "hp++": "hp_pp", "pass_the_pointer": "ptp",
        "2geibr": "ibr",
        "ibr_hp": "hp", "hazardptr": "hp", "hp_mfence": "hp",
        "ibr_hpasyf": "hp_asym",
        "ibr_rcu": "rcu",
        "ibr_pophp": "hp_pop", "ibr_popplushp": "hp_pop", "hazardptrpop": "hp_pop",
        "nbr_pophe": "he_pop", "nbr_popplushe": "he_pop", "hazarderapop": "he_pop",
        "rcu_pophp": "epoch_pop", "rcu_popplushp": "epoch_pop",
        "token1": "token_naive", "token2": "token_pass_first", "token3": "token", "token_ebr": "token",
        "token4": "token_af",
    },
    "allocator": {"je": "jemalloc", "tc": "tcmalloc", "mi": "mimalloc"},
}

# What an alias says beyond the name. Without "plus", the ping schemes have no low watermark.
_SETTINGS = {"hp_mfence": {"set.mfence": "1"},
             **dict.fromkeys(("ibr_pophp", "nbr_pophe", "rcu_pophp"), {"set.low_divisor": "0"})}


def _squash(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("+", "plus"))


def resolve(key: str, name: str, known: Collection[str]) -> dict[str, str]:
    """The settings that a value of `ds`, `reclaimer` or `allocator` stands for."""
    found = _find(key, name.strip(), known)
    if not found:
        raise unknown(key, name, known)
    return found


def _find(key: str, name: str, known: Collection[str]) -> dict[str, str] | None:
    # A header's own name comes first, so that no alias can hide a header that was dropped in.
    if name in known:
        return {key: name}
    squashed = _squash(name)
    for header in known:
        if _squash(header) == squashed:
            return {key: header}
    for alias, meaning in _ALIASES[key].items():
        if _squash(alias) == squashed:
            found = _find(key, meaning, known)
            return found and found | _SETTINGS.get(alias, {})
    if key == "reclaimer" and (amortized := re.fullmatch(r"(?i)(.+)[\s_-][ad]f", name)):
        scheme = _find(key, amortized[1], known)
        return scheme and scheme | {"free": "amortized"}
    return None
