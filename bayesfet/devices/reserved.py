"""Names that no parameter can have."""

KEYWORDS = frozenset(
    """above abs absdelay absdelta abstol ac_stim access acos acosh aliasparam always analog
    analysis and asin asinh assert assign atan atan2 atanh automatic begin branch buf bufif0 bufif1
    case casex casez ceil cell cmos config connect connectmodule connectrules continuous cos cosh
    cross current ddt ddt_nature ddx deassign default defparam design disable discipline discrete
    domain driver_update edge electrical else end endcase endconfig endconnectrules enddiscipline
    endfunction endgenerate endmodule endnature endparamset endprimitive endspecify endtable
    endtask event exclude exp expm1 final_step flicker_noise floor flow for force forever fork from
    function generate genvar ground highz0 highz1 hypot idt idt_nature idtmod if ifnone incdir
    include inf initial initial_step inout input instance integer join kinematic laplace_nd
    laplace_np laplace_zd laplace_zp large last_crossing liblist library limexp ln ln1p localparam
    log logic macromodule magnetic max medium merged min module nand nature negedge net_resolution
    nmos noise_table nor not notif0 notif1 or output parameter paramset pmos posedge potential pow
    primitive pull0 pull1 pulldown pullup rcmos real realtime reg release repeat resolveto rnmos
    root rotational rpmos rtran scalared signed sin sinh slew small specify specparam split sqrt
    string strong0 strong1 supply0 supply1 table tan tanh task thermal time timer tran tranif0
    tranif1 transition tri tri0 tri1 triand trior trireg units unsigned use uwire vectored voltage
    wait wand weak0 weak1 while white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd
    zi_zp""".split()  # noqa: SIM905
)
"""Of Verilog-A."""

RESERVED = KEYWORDS | frozenset(
    {"w", "l", "m", "mult", "type", "level", "temp", "temper", "time", "hertz", "pi", "e", "sign"}
    | {"start_bias", "chain", "draw", "lot", "wafer", "die", "device", "x", "y", "flag", "group"}
)
"""Those, and the names that simulators or the result's tables use."""
