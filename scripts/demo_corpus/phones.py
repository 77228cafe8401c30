"""Festival's American English phones, and the classes that the questions ask about."""

_VOWEL_CLASSES = {
    "Vowel": "aa ae ah ao aw ax ay eh er ey ih iy ow oy uh uw",
    "Front_Vowel": "ae eh ey ih iy",
    "Central_Vowel": "ah ax er",
    "Back_Vowel": "aa ao ow uh uw",
    "High_Vowel": "ih iy uh uw",
    "Mid_Vowel": "ah ax eh er ey ow",
    "Low_Vowel": "aa ae ao aw ay",
    "Rounded_Vowel": "ao ow oy uh uw",
    "Lax_Vowel": "ae ah ax eh ih uh",
    "Tense_Vowel": "aa ao aw ay er ey iy ow oy uw",
    "Diphthong": "aw ay ey ow oy",
    # A neighbour meets only one end of a diphthong.
    "Ends_Front": "ay ey iy oy",
    "Ends_Rounded": "aw ow uw",
    "Starts_Open": "aa ae ah aw ay",
}

_OTHER_CLASSES = {
    "Consonant": "b ch d dh f g hh jh k l m n ng p r s sh t th v w y z zh",
    "Stop": "b d g k p t",
    "Voiced_Stop": "b d g",
    "Voiceless_Stop": "k p t",
    "Affricate": "ch jh",
    "Oral_Closure": "b ch d g jh k p t",
    "Fricative": "dh f hh s sh th v z zh",
    "Voiced_Fricative": "dh v z zh",
    "Voiceless_Fricative": "f hh s sh th",
    "Weak_Fricative": "dh f th v",
    "Sibilant": "ch jh s sh z zh",
    "Alveolar_Sibilant": "s z",
    "Voiced_Obstruent": "b d dh g jh v z zh",
    "Voiceless": "ch f hh k p s sh t th",
    "Nasal": "m n ng",
    "Liquid": "l r",
    "Glide": "w y",
    "Approximant": "l r w y",
    "Sonorant_Consonant": "l m n ng r w y",
    "Labial": "b f m p v w",
    "Bilabial": "b m p",
    "Labiodental": "f v",
    "Dental": "dh th",
    "Alveolar": "d l n s t z",
    "Alveolar_Closure": "d n t",
    "Postalveolar": "ch jh sh zh",
    "Coronal": "ch d dh jh l n r s sh t th z zh",
    "Velar": "g k ng",
    "Rhotic": "er r",
    "Palatal": "ih iy y",
    "Rounded": "ao ow oy uh uw w",
}

VOWEL_CLASSES = {name: members.split() for name, members in _VOWEL_CLASSES.items()}
CLASSES = VOWEL_CLASSES | {name: members.split() for name, members in _OTHER_CLASSES.items()}
VOWELS = CLASSES["Vowel"]
PHONES = sorted([*VOWELS, *CLASSES["Consonant"], "pau"])

CLASSES["Sonorant"] = VOWELS + CLASSES["Sonorant_Consonant"]
CLASSES["Voiced"] = CLASSES["Sonorant"] + CLASSES["Voiced_Obstruent"]
CLASSES["Obstruent"] = CLASSES["Voiced_Obstruent"] + CLASSES["Voiceless"]
CLASSES["Voiceless_Or_Pause"] = [*CLASSES["Voiceless"], "pau"]
