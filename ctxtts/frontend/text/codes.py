"""Language codes, checked against the registry of BCP 47."""

import re
from collections.abc import Collection
from string import ascii_lowercase

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.frontend.ipa import table_of

_MISTAKEN = table_of("jp:ja cn:zh gr:el cz:cs dk:da ua:uk kz:kk vn:vi german:de spanish:es portuguese:pt swedish:sv")


def plain_code(language: str) -> str:
    """Return a code in lower case with hyphens, and with two letters where it has them, as "pt-br" for "por_BR"."""
    base, hyphen, rest = language.strip().lower().replace("_", "-").partition("-")
    if re.fullmatch("[a-z]{3}", base) and is_known(base):
        import langcodes

        short = langcodes.Language.get(base).language or ""
        base = short if len(short) == 2 else base
    return base + hyphen + rest


def is_known(language: str) -> bool:
    """Return whether a code begins with a registered language, or with one for private use such as qaa or x-."""
    import langcodes

    base = language.partition("-")[0]
    return language.startswith("x-") or (bool(re.fullmatch("[a-z]{2,3}", base)) and langcodes.tag_is_valid(base))


def likely_code(language: str, codes: Collection[str]) -> str | None:
    """Return the one of `codes` that is often meant by this country's code or name, or that begins it."""
    return next((code for code in (_MISTAKEN.get(language), language[:2]) if code in codes), None)


def check_code(language: str) -> None:
    """Raise CtxttsError, which suggests the nearest code, if no language has this one."""
    if is_known(language):
        return
    codes = [code for first in ascii_lowercase for second in ascii_lowercase if is_known(code := first + second)]
    near = likely_code(language, codes) or language
    hint = suggestion(near, codes)
    raise CtxttsError(
        f"no language has the code {excerpt(language)}. {hint if hint.endswith('?') else 'Give its ISO 639 code.'} "
        "For a language that has none, leave out --language."
    )
