"""The commands that a user's formula may use, and LaTeX's spelling of characters beyond ASCII.

Each command is known to both Matplotlib's mathtext and LaTeX, which the tests check by compiling them all.
"""


def _commands(names: str) -> frozenset[str]:
    return frozenset("\\" + name for name in names.split())


def _by_character(pairs: str) -> dict[str, str]:
    """Read words such as `αalpha`, each a character and the name of its command."""
    return {word[0]: "\\" + word[1:] for word in pairs.split()}


MATH_CHARACTERS = _by_character("""
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu µmu νnu ξxi πpi
    ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega
    ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
    ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∙bullet •bullet ∘circ ∗ast ⋆star ⊕oplus ⊗otimes ⊙odot ∩cap ∪cup ∧wedge ∨vee
    ≤leq ⩽leq ≥geq ⩾geq ≠neq ≈approx ∼sim ≃simeq ≅cong ≡equiv ≍asymp ∝propto ≪ll ≫gg ≺prec ≻succ ⪯preceq ⪰succeq
    ∖setminus ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ⊥perp ⟂perp ⊤top ∣mid ∥parallel
    →to ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ↗nearrow ↘searrow ↦mapsto ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow
    ∞infty ∂partial ∇nabla ∑sum ∏prod ∫int √surd ℓell ℏhbar ∅emptyset ∀forall ∃exists ¬neg ∠angle △triangle
    ‖Vert ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil †dagger ‡ddagger …ldots ⋯cdots §S ¶P
""")
MATH_CHARACTERS |= {"−": "-", "°": r"{}^\circ", "′": "{}'", "″": "{}''", "$": r"\mathdollar"}

# These commands take no argument.
SYMBOLS = frozenset(command for command in MATH_CHARACTERS.values() if command.startswith("\\"))
SYMBOLS -= _commands("mathdollar surd")  # mathtext lacks these
SYMBOLS |= _commands(r"""
    arccos arcsin arctan arg cos cosh cot coth csc deg det dim exp gcd hom inf ker lg lim liminf limsup ln log max min
    Pr sec sin sinh sup tan tanh
    Downarrow Im Longleftarrow Longleftrightarrow Longrightarrow Re Uparrow Updownarrow aleph amalg backslash bigcap
    bigcirc bigcup bigodot bigoplus bigotimes bigsqcup bigtriangledown bigtriangleup biguplus bigvee bigwedge bot bowtie
    cdotp clubsuit colon coprod dag dashv ddag ddots diamond diamondsuit doteq dots flat frown heartsuit hookleftarrow
    hookrightarrow imath jmath lbrace lbrack leftharpoondown leftharpoonup longleftarrow longleftrightarrow longmapsto
    longrightarrow models natural ne not nwarrow oint ominus oslash prime rbrace rbrack rightarrow rightharpoondown
    rightharpoonup rightleftharpoons sharp smile spadesuit sqcap sqcup sqsubseteq sqsupseteq swarrow triangleleft
    triangleright updownarrow uplus vdash vdots vert wp wr
    quad qquad enspace thinspace , : ; ! > / { } | % # _
""") | {"\\ "}
AMS_SYMBOLS = _commands("""
    approxeq because bigstar blacksquare blacktriangle blacktriangledown boxdot boxminus boxplus boxtimes checkmark
    circledast complement digamma eqsim geqq geqslant ggg gtrapprox gtrless gtrsim hslash iiint iint intercal leadsto
    leftrightarrows leqq leqslant lessapprox lessgtr lesssim lll ltimes nexists ngeq ngtr nleq nless nmid nparallel
    nrightarrow nsim nsubseteq preccurlyeq precsim rightrightarrows rightsquigarrow rtimes smallsetminus subsetneq
    succcurlyeq succsim supsetneq therefore triangledown triangleq twoheadrightarrow varkappa varnothing vartriangle
""")

ACCENTS = _commands("acute bar breve ddot dot grave hat mathring tilde vec widehat widetilde")
WITH_ONE_ARGUMENT = ACCENTS | _commands("""
    boldsymbol mathbb mathbf mathcal mathfrak mathit mathnormal mathrm mathsf mathtt overleftarrow overline
    overrightarrow phantom sqrt underline
""")
WITH_TWO_ARGUMENTS = _commands("binom dfrac frac overset underset")
FONT_SWITCHES = _commands("bf cal it rm sf tt")
DELIMITERS = frozenset("()[]|/.<>") | _commands("{ } | vert Vert langle rangle lbrace rbrace lceil rceil lfloor rfloor")

# These need the packages amsmath and amssymb.
AMS_COMMANDS = AMS_SYMBOLS | _commands("binom boldsymbol dfrac mathbb mathfrak overset underset")

# LaTeX takes some characters from fonts that a small installation has only as bitmaps, which journals refuse. So a
# character comes from the mathematical fonts where they have it, as the dollar sign does.
TEXT_CHARACTERS = {character: rf"\ensuremath{{{command}}}" for character, command in MATH_CHARACTERS.items()}
TEXT_CHARACTERS |= {character: "\\" + character for character in "&%#_{}"}
TEXT_CHARACTERS |= {
    character: command + "{}"
    for character, command in _by_character(r"""
        \textbackslash ~textasciitilde ^textasciicircum |textbar <textless >textgreater ¡textexclamdown
        ¿textquestiondown ßss øo ØO łl ŁL æae ÆAE œoe ŒOE ıi ȷj €texteuro ¥textyen ¢textcent ©textcopyright
        ®textregistered ‰textperthousand
    """).items()
}
TEXT_CHARACTERS |= {  # the default font encoding lacks these
    character: rf"{{\fontencoding{{T1}}\selectfont{command}}}"
    for character, command in _by_character("""
        ąk{a} Ąk{A} ęk{e} Ęk{E} įk{i} Įk{I} ųk{u} Ųk{U} đdj ĐDJ ðdh ÐDH þth ÞTH ŋng ŊNG „quotedblbase ‚quotesinglbase
        «guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright
    """).items()
}
TEXT_CHARACTERS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # Greek letters that look Latin
TEXT_CHARACTERS |= {character: rf"\textbf{{{letter}}}" for character, letter in zip("ℂ𝔼ℕℙℚℝℤ", "CENPQRZ", strict=True)}
TEXT_CHARACTERS |= {"–": "--", "—": "---", "‐": "-", "‒": "--", "⁄": "/", "∕": "/", "£": r"\ensuremath{\mathsterling}"}
TEXT_CHARACTERS |= {"’": "'", "‘": "`", "“": "``", "”": "''", "…": r"\dots{}"}
TEXT_CHARACTERS |= {"[": "{[}", "*": "{*}"}  # at the start of a row, the preceding \\ would take them for its own

# By the combining character: the accent's command in text, and in mathematics if it has one.
COMBINING_ACCENTS = {
    "\u0300": (r"\`", r"\grave"),
    "\u0301": (r"\'", r"\acute"),
    "\u0302": (r"\^", r"\hat"),
    "\u0303": (r"\~", r"\tilde"),
    "\u0304": (r"\=", r"\bar"),
    "\u0305": (r"\=", r"\bar"),
    "\u0306": (r"\u", r"\breve"),
    "\u0307": (r"\.", r"\dot"),
    "\u0308": (r"\"", r"\ddot"),
    "\u030a": (r"\r", r"\mathring"),
    "\u030b": (r"\H", None),
    "\u030c": (r"\v", r"\check"),
    "\u0323": (r"\d", None),
    "\u0326": (r"\textcommabelow", None),
    "\u0327": (r"\c", None),
    "\u0331": (r"\b", r"\underline"),
    "\u20d7": (None, r"\vec"),
}
