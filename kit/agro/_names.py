"""The names of AP3C's indicators (Tables 1 and 2)."""

SECTORS = {
    "Pr": "grassland",
    "Ce": "cereals",
    "Ms": "maize",
    "De": "catch crops",
    "Ge": "general",
    "Vi": "vine",
}

# code: (IAC number, English name, French name)
NAMES = {
    "Pr00": ("", "January warmth", "Cumul de température en janvier"),
    "Pr01": ("IAC01", "Start of grass growth", "Date de démarrage de végétation"),
    "Pr02": ("IAC02", "Turnout to grass", "Date de mise à l'herbe"),
    "Pr03": ("IAC03", "Early mowing", "Date de fauche précoce"),
    "Pr04": ("IAC04", "Mid-season mowing", "Date de fauche intermédiaire"),
    "Pr05": ("IAC05", "Late mowing", "Date de fauche tardive"),
    "Pr06": ("IAC13", "Water supply after turnout", "Satisfaction hydrique après mise à l'herbe"),
    "Pr07": ("IAC14", "Water supply before silage", "Satisfaction hydrique avant l'ensilage"),
    "Pr08": (
        "IAC15",
        "Water supply from silage to hay",
        "Satisfaction hydrique de l'ensilage à la récolte en foin",
    ),
    "Pr09": ("IAC16", "Good days for silage", "Séquences favorables à la récolte en ensilage"),
    "Pr10": ("IAC17", "Good days for hay", "Séquences favorables à la récolte en foin sec"),
    "Pr11": ("IAC18", "Water supply in autumn", "Satisfaction hydrique en automne"),
    "Pr12": (
        "IAC25",
        "Water supply in summer",
        "Satisfaction hydrique estivale après récolte en foin",
    ),
    "Pr13": ("IAC26", "Rain for autumn sowing", "Réussite hydrique des semis d'automne"),
    "Pr14": ("IAC27", "Water supply in winter", "Satisfaction hydrique hivernale"),
    "Pr15": (
        "IAC28",
        "Good days for wrapped bales",
        "Séquences favorables à la récolte en enrubannage",
    ),
    "Pr16": (
        "IAC29",
        "Good days for spring sowing",
        "Périodes favorables aux semis de prairies de printemps",
    ),
    "Pr17": (
        "",
        "Rain from turnout to early mowing",
        "Précipitations entre mise à l'herbe et fauche précoce",
    ),
    "Ce01": ("IAC06", "Frost days at stem elongation", "Risque de gel au stade épi 1 cm"),
    "Ce02": ("IAC07", "Scorching days for cereals", "Intensité de l'échaudage"),
    "Ce03": (
        "IAC23",
        "Rain at grain filling, upland",
        "Précipitations lors du remplissage du grain, en altitude",
    ),
    "Ce04": (
        "IAC24",
        "Rain at grain filling, lowland",
        "Précipitations lors du remplissage du grain, en plaine",
    ),
    "Ce05": (
        "",
        "Rainy days for nitrogen uptake, upland",
        "Réussite de l'apport azoté au stade épi 1 cm, en altitude",
    ),
    "Ce06": (
        "",
        "Rainy days for nitrogen uptake, lowland",
        "Réussite de l'apport azoté au stade épi 1 cm, en plaine",
    ),
    "Ms01": ("IAC08", "Scorching days for maize", "Échaudage thermique"),
    "Ms02": ("IAC09", "First frost on ripening maize", "Risque de gel en fin de cycle"),
    "Ms03": ("", "Frost days on ripening maize", "Risque de gel en fin de cycle (bis)"),
    "Ms04": ("IAC19", "Warmth for maize varieties", "Choix variétaux, gamme d'indices"),
    "Ms05": (
        "IAC20",
        "Wet dekads at maize flowering",
        "Stress hydrique de la floraison au remplissage du grain",
    ),
    "Ms06": (
        "IAC30",
        "Dekads with heavy rain at maize flowering",
        "Stress hydrique de la floraison au remplissage du grain (bis)",
    ),
    "De01": (
        "IAC21",
        "Warmth for spring catch crops",
        "Faisabilité thermique des dérobées de printemps",
    ),
    "De02": ("IAC22", "Warmth for summer catch crops", "Faisabilité thermique des dérobées d'été"),
    "Ge01": ("IAC10", "Last spring frost", "Dernière gelée de printemps"),
    "Ge02": ("IAC11", "First hard autumn frost", "Première gelée forte d'automne"),
    "Vi01": ("IAC12", "Huglin index", "Indice héliothermique de Huglin"),
}
