"""What CDISC's terminology, and common use, put in the arm's column for someone who was never randomized."""

import re

NO_ARM = re.compile(
    r"(screen(ing)?|run[ _-]?in)[ _-]?fail(ures?|ed|s)?|failed[ _-](screen(ing)?|run[ _-]?in)|scrnfail|notassgn"
    r"|screen(ed|ing)[ _-]only|ineligible|excluded"
    r"|(not|non|un|never)([ _-]yet)?[ _-]?(assigned|allocated|randomi[sz]ed|eligible|enrolled)"
)
